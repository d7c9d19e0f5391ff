"""The kernels agree with plain NumPy when they are compiled for a lesser processor than this one."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from llvmlite import binding

AVX2 = "+64bit,+avx,+avx2,+bmi,+bmi2,+fma,-avx512f"
CASES = (
    "test_covariance[50-5-complex64]",
    "test_long_weighted_windows_do_not_depend_on_their_neighbours[300-21-complex64-1e-06]",
    "test_eigenvalues[21]",
    "test_the_refinement_finds_the_likelihoods_peak_and_its_statistics[True-angles2-5]",
    "test_noise_is_numpys_generator_through_box_muller",
    "test_superposition[5]",
    "test_faults[complex64]",
    "test_tones_of_symbols_with_prefixes_of_two_lengths[2048]",
)


def run_cases(cpu, features, cache):
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(cache)}
    cases = [f"{Path(__file__).with_name('test_kernels.py')}::{case}" for case in CASES]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *cases]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


@pytest.mark.long
@pytest.mark.timeout(900)
def test_kernels_for_other_processors(tmp_path):
    processors = {"generic": ""}
    if platform.machine() in ("x86_64", "AMD64") and binding.get_host_cpu_features().get("avx2"):
        processors["haswell"] = AVX2
    with ThreadPoolExecutor() as pool:  # side by side, since nearly all the time goes into compiling
        outputs = list(pool.map(lambda cpu: run_cases(cpu, processors[cpu], tmp_path / cpu), processors))
    for cpu, output in zip(processors, outputs, strict=True):
        assert f"{len(CASES)} passed" in output, f"{cpu}: {output}"
