"""Headerless complex samples, as radios and their recorders give them."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.errors import InputError
from aodflow.formats.types import ComplexArray

SampleFormat = Literal["cf32", "ci16", "ci8", "cu8"]

# A part's type, its zero level and its full scale.
_FORMATS: dict[SampleFormat, tuple[str, float, float]] = {
    "cf32": ("<f4", 0.0, 1.0),
    "ci16": ("<i2", 0.0, 32768.0),
    "ci8": ("i1", 0.0, 128.0),
    "cu8": ("u1", 127.5, 128.0),
}
RAW_SUFFIXES: dict[str, SampleFormat] = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16"),
    **dict.fromkeys((".ci8", ".cs8"), "ci8"),
    ".cu8": "cu8",
}


def format_of(path: Path, given: SampleFormat | None) -> SampleFormat:
    """The sample format that was given, or else the one that the file's extension names."""
    found = given or RAW_SUFFIXES.get(path.suffix.lower())
    if found is None:
        raise InputError(
            f"the extension of {path} names no known format; use .npy, .npz, .mat, .csv, .sigmf-meta, "
            ".cf32, .ci16 or .cu8, or give --sample-format"
        )
    return found


def sample_bytes(sample_format: SampleFormat) -> int:
    return 2 * np.dtype(_FORMATS[sample_format][0]).itemsize


def decode_samples(raw: bytes | memoryview, sample_format: SampleFormat) -> NDArray[np.complex64]:
    """Whole samples as complex64, integers scaled to a full scale of 1."""
    part, zero, scale = _FORMATS[sample_format]
    parts = np.require(np.frombuffer(raw, part), requirements="A")  # a header leaves samples unaligned
    if sample_format != "cf32":
        parts = (parts - np.float32(zero)) * np.float32(1 / scale)
    return parts.view(np.complex64)


def encode_samples(samples: ComplexArray, sample_format: SampleFormat) -> memoryview:
    """The inverse of `decode_samples`."""
    part, zero, _ = _FORMATS[sample_format]
    return quantised(samples, np.dtype(part), zero)


def quantised(samples: ComplexArray, part: np.dtype[Any], zero: float | None = None) -> memoryview:
    """The bytes of the real and imaginary parts as `part`. Integers saturate at a full scale of 1.

    `zero` is the integer level of zero; by default the middle of the range.
    """
    samples = np.ascontiguousarray(samples).ravel()
    parts = samples.view(samples.real.dtype)
    if part.kind != "f":
        limits, scale = np.iinfo(part), 2.0 ** (8 * part.itemsize - 1)
        levels = np.nan_to_num(parts.astype(float)) * scale + (limits.min + scale if zero is None else zero)
        parts = np.clip(np.rint(levels), limits.min, limits.max)
    return parts.astype(part, copy=False).view(np.uint8).data


def looks_like_floats(raw: bytes | memoryview, order: str = "<") -> bool:
    """Whether the bytes can be single-precision samples. Anything else read so has wild exponents."""
    words = np.frombuffer(raw[: len(raw) // 4 * 4], f"{order}u4")[:65536]
    exponents = (words >> 23) & 0xFF
    exponents = exponents[(words << 1 != 0) & (exponents != 0xFF)]  # zeros and NaN say nothing
    if len(exponents) < 16:
        return True
    low, high = np.percentile(exponents, [10, 90])
    return bool(low > 0 and high - low < 60)
