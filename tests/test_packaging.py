"""Installed as users install it, away from the checkout."""

import importlib
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support.needs import ROOT, need, program
from support.processes import json_rows
from support.scenes import assert_right

LAYERS = ("formats", "dsp", "sim", "blocks", "flowgraphs", "tools")


def _run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def sources():
    """A clean repository of the files as they are now."""
    need((ROOT / ".git").exists(), "a git checkout")
    names = _run(program("git"), "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    for name in filter(lambda name: (ROOT / name).exists(), names):
        Path("sources", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, Path("sources", name))
    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m all"):
        _run("git", *command.split(), cwd="sources")
    return Path("sources").resolve()


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("how", ["wheel", "git"])
def test_it_runs_from_a_wheel_and_from_a_git_url(sources, how):
    _run(sys.executable, "-m", "venv", "--without-pip", "env")
    install = [sys.executable, "-m", "pip", "--python", "env/bin/python", "install", "--no-compile"]
    if how == "wheel":
        _run(sys.executable, "-m", "build", "--outdir", "dist", sources)
        (wheel,) = Path("dist").glob("*.whl")
        shipped = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
        files = (path for layer in LAYERS for path in (sources / layer).rglob("*") if path.is_file())
        assert shipped == {f"aodflow/{path.relative_to(sources)}" for path in files}
        _run(*install, wheel)  # with its dependencies, to show that they are all declared
    else:
        _run(*install, "--no-deps", f"git+file://{sources}")
        (next(Path("env/lib").glob("*/site-packages")) / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(sources)
    assert str(Path("env").resolve()) in _run("env/bin/python", "-c", "import aodflow.dsp; print(aodflow.dsp.__file__)")
    assert_right(json_rows(_run("env/bin/aodflow", "run", "two-path", "--windows", 10)), least=10)


@pytest.mark.parametrize("layer", LAYERS)
def test_the_public_names_are_the_released_ones(layer):
    module = importlib.import_module(f"aodflow.{layer}")
    released = [
        line.split(".")[1]
        for line in (ROOT / "tests/fixtures/public_names.txt").read_text().split()
        if line.startswith(f"{layer}.")
    ]
    assert sorted(module.__all__) == sorted(released) and all(hasattr(module, name) for name in released)


@pytest.mark.long
def test_it_runs_where_no_cache_can_be_written():
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, f"install/aodflow/{layer}", ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not hold for root, but nobody can make a folder where a file is.
    for blocked in ("home", *(folder / "__pycache__" for folder in Path("install").glob("**/"))):
        Path(blocked).touch()
    surroundings = {"PYTHONPATH": "install", "HOME": str(Path("home").resolve())}
    assert "esprit_sink" in _run(sys.executable, "-m", "aodflow.tools", "blocks", env=surroundings)
    script = "import numpy as np, aodflow.dsp as dsp; print(dsp.sample_covariance(np.full((4, 2), 3j)).real.sum())"
    done = subprocess.run([sys.executable, "-c", script], env=surroundings, capture_output=True, text=True)
    assert done.stdout == "36.0\n" and "no cache" in done.stderr and "NUMBA_CACHE_DIR" in done.stderr
