"""Files of snapshots, either way up and in any precision, read piece by piece."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.estimator import estimate_aod
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.magnitudes import Values, as_magnitudes
from aodflow.dsp.types import ComplexArray
from aodflow.formats.delimited import Columns, paired
from aodflow.formats.matrices import MATRIX_SUFFIXES, Stored, choose_array, open_arrays, split_variable
from aodflow.formats.raw import SampleFormat, decode_samples, format_of, looks_like_floats, sample_bytes
from aodflow.formats.text import check_readable

_PIECE_VALUES = 2**17

log = logging.getLogger(__name__)


class SnapshotFile:
    """A file of snapshots: `.npy`, `.npz`, `.mat` (`FILE:NAME` picks a variable), CSV or raw samples.

    With `values`, it holds real readings of each beam's strength, which are given as magnitudes.
    """

    def __init__(
        self, path: str | os.PathLike[str], sample_format: SampleFormat | None = None, values: Values | None = None
    ) -> None:
        self.path, variable = split_variable(Path(path))
        self._matrix: Stored | None = None
        self._values, real = values, values is not None
        check_readable(self.path)
        if sample_format is None and self.path.suffix.lower() in MATRIX_SUFFIXES:
            arrays = open_arrays(self.path)
            if variable is None and "F" in arrays:
                del arrays["F"]
                if not any(
                    array.size > 1 and (real or (array.dtype.kind == "c" and len(array.shape) > 1))
                    for array in arrays.values()
                ):
                    raise InputError(f"{self.path} looks like a codebook; give it with --codebook, or as {self.path}:F")
            if real and variable is None:
                arrays = {name: each for name, each in arrays.items() if each.dtype.kind != "c"} or arrays
            self._matrix = choose_array(arrays, variable, self.path, "snapshots")
        else:
            self._format = format_of(self.path, sample_format)

    @property
    def beam_hints(self) -> set[int]:
        """The numbers of beams that the file's shape allows; none for raw samples."""
        if self._matrix is None:
            return set()
        shape = self._matrix.shape
        return set(shape) if self._matrix.dtype.kind == "c" or self._values else {*shape, shape[-1] // 2}

    def rows_in_a_window(self, beams: int) -> int | None:
        """The snapshots of the one matrix in the file, or of each in a stack of them; None for raw samples."""
        if self._matrix is None:
            return None
        shape = self._matrix.shape
        return shape[1] if len(shape) == 3 or (len(shape) == 2 and shape[1] not in (beams, 2 * beams)) else shape[0]

    def pieces(self, codebook: Codebook, columns: Columns | None = None) -> Iterator[ComplexArray]:
        """The snapshots in order, each piece (snapshots, beams), in the file's precision."""
        if self._values is not None:
            if self._matrix is None:
                raise InputError(f"{self.path} holds raw complex samples, and --values is for real ones; leave it out")
            for piece in self._matrix_pieces(self._matrix, codebook.beams):
                yield as_magnitudes(piece, self._values, str(self.path)).astype(complex, order="C")
            return
        matrix = self._matrix
        if matrix is not None and matrix.dtype.kind != "c":
            matrix = Stored.of(self._pair_up(matrix, codebook, columns))
        pieces = self._raw_pieces(codebook.beams) if matrix is None else self._matrix_pieces(matrix, codebook.beams)
        phases_seen = False
        for piece in pieces:
            if not phases_seen:
                phases_seen = bool(np.nan_to_num(piece.imag).any())
                if not phases_seen and np.nan_to_num(piece.real).any():
                    raise self._no_phases()
            yield np.ascontiguousarray(piece, np.complex64 if piece.dtype.itemsize == 8 else np.complex128)

    def _no_phases(self) -> InputError:
        return InputError(
            f"{self.path} holds real numbers or magnitudes only, with no phases; save the complex samples, or say "
            "what they are with --values magnitude, power or db, for --estimator power"
        )

    def _wrong_beams(self, found: str, beams: int) -> InputError:
        return InputError(
            f"{self.path} {found} but the codebook has {beams} beams; use the codebook that was transmitted"
        )

    def _matrix_pieces(self, matrix: Stored, beams: int) -> Iterator[ComplexArray]:
        shape, step = matrix.shape, max(1, _PIECE_VALUES // beams)
        if shape[-1] == beams and len(shape) <= 3:
            if shape == (beams, beams):
                log.warning("%s is square: reading each row as a snapshot", self.path)
            step = max(1, step // shape[1]) if len(shape) == 3 else step if len(shape) == 2 else beams
            for first in range(0, shape[0], step):
                rest = (slice(None),) * (len(shape) - 1)
                yield matrix.read((slice(first, first + step), *rest)).reshape(-1, beams)
        elif len(shape) == 2 and shape[0] == beams:
            for first in range(0, shape[1], step):
                yield matrix.read((slice(None), slice(first, first + step))).T
        else:
            raise self._wrong_beams(f"has shape {shape}, where snapshots x beams is expected,", beams)

    def _pair_up(self, matrix: Stored, codebook: Codebook, columns: Columns | None) -> ComplexArray:
        """Real and imaginary columns with no header: the pairing given, or else the only one that fits."""
        if len(matrix.shape) != 2 or matrix.shape[1] != 2 * codebook.beams or (matrix.whole() >= 0).all():
            raise self._no_phases()
        parts = matrix.whole()
        fitting: list[Columns] = [columns] if columns else [
            each
            for each in get_args(Columns)
            if estimate_aod(paired(parts[:200], each), codebook).status[0] == Status.OK
        ]  # fmt: skip
        if len(fitting) != 1:
            raise InputError(
                f"{self.path} has real columns and no header, so their pairing is ambiguous; "
                "name them re0, im0, ... in a header, or give --columns interleaved or --columns split"
            )
        log.info("%s: reading the real and imaginary columns as %s", self.path, fitting[0])
        return paired(parts, fitting[0])

    def _raw_pieces(self, beams: int) -> Iterator[ComplexArray]:
        row_bytes = beams * sample_bytes(self._format)
        if self.path.stat().st_size % row_bytes:
            samples = self.path.stat().st_size / sample_bytes(self._format)
            raise self._wrong_beams(f"holds {samples:.12g} samples, no whole number of snapshots,", beams)
        for piece in raw_pieces(self.path, self._format, max(1, _PIECE_VALUES // beams) * beams):
            yield piece.reshape(-1, beams)


def raw_pieces(path: Path, sample_format: SampleFormat, samples: int = _PIECE_VALUES) -> Iterator[ComplexArray]:
    """A raw file's samples, `samples` at a time. Big-endian floats are recognised."""
    check_readable(path)
    size = sample_bytes(sample_format)
    with path.open("rb") as file:
        raw = file.read(samples * size)
        swapped = sample_format == "cf32" and not looks_like_floats(raw)
        if swapped and not looks_like_floats(raw, ">"):
            raise InputError(
                f"{path} does not hold single-precision complex samples; give the right --sample-format, "
                "or save double precision as .npy"
            )
        while len(raw) >= size:
            piece = decode_samples(raw[: len(raw) // size * size], sample_format)
            yield piece.byteswap() if swapped else piece
            raw = file.read(samples * size)


def iq_pieces(path: Path, sample_format: SampleFormat | None) -> Iterator[ComplexArray]:
    """The samples of a raw file, or of the one complex vector in a matrix file, piece by piece."""
    path, variable = split_variable(path)
    if sample_format or path.suffix.lower() not in MATRIX_SUFFIXES:
        yield from raw_pieces(path, format_of(path, sample_format))
        return
    vector = choose_array(open_arrays(path), variable, path, "IQ samples")
    if vector.dtype.kind != "c" or vector.size != max(vector.shape):
        raise InputError(
            f"{path} holds {vector.dtype} of shape {vector.shape}, not a vector of complex IQ samples; "
            "for snapshots, leave out --waveform"
        )
    for first in range(0, vector.size, _PIECE_VALUES):
        index = tuple(slice(first, first + _PIECE_VALUES) if size > 1 else slice(None) for size in vector.shape)
        yield vector.read(index).ravel().astype(np.complex64)
