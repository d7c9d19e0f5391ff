"""Complex numbers that are kept as two real ones: real and imaginary parts, or amplitudes and phases."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.stored import Index, Stored, refusal
from aodflow.formats.types import ComplexArray

PhaseUnit = Literal["radians", "degrees"]

_PHASES = ("phases", "phase", "phs", "pha", "phi", "ph", "arg")
_PARTNERS = {
    "real": ("imaginary", "imag"),
    "re": ("im",),
    "inphase": ("quadrature",),
    **dict.fromkeys(("amplitudes", "amplitude", "ampl", "amps", "amp", "gain", "power"), _PHASES),
    **dict.fromkeys(("magnitudes", "magnitude", "mags", "mag", "abs"), (*_PHASES, "angle", "ang")),
    "r": ("i",),
    "i": ("q",),
}
_CARTESIAN = ("real", "re", "inphase", "r", "i")
_UNIT = re.compile(r"(?<![a-z])(deg(?:rees?)?|rad(?:ians?)?|db[mi]?|lin(?:ear)?)(?![a-z])")


class Pair(NamedTuple):
    """The places of two names in a list, what is left of the first without its `word`, and that word."""

    first: int
    second: int
    stem: str
    word: str

    @property
    def polar(self) -> bool:
        return self.word not in _CARTESIAN


def find_pairs(names: Sequence[str]) -> list[Pair]:
    """Names that differ only as `re` from `im`, `I` from `Q` or `amp` from `phase`. Repeated ones pair up in order."""
    repeats: Counter[str] = Counter()
    free: dict[tuple[str, int], int] = {}
    for place, name in enumerate(names):
        key = re.sub(r"[\W_]", "", _UNIT.sub("", _words(name)))
        free[key, repeats[key]] = place
        repeats[key] += 1
    pairs = []
    for word, partners in _PARTNERS.items():
        # One letter within a word means nothing.
        pattern = word if len(word) > 1 else f"(?<![a-z]){word}|{word}(?![a-z])"
        for key, repeat in list(free):
            for found in re.finditer(pattern, key):
                before, after = key[: found.start()], key[found.end() :]
                other = next(
                    (each for partner in partners if (each := (before + partner + after, repeat)) in free), None
                )
                if other and (key, repeat) in free:
                    pairs.append(Pair(free.pop((key, repeat)), free.pop(other), before + after, word))
    return sorted(pairs)


def _words(name: str) -> str:
    return (
        re.sub(r"(?<=[a-z])(?=[A-Z][a-zB])", "_", name.replace("dB", "_db")).lower().replace("\N{DEGREE SIGN}", "_deg")
    )


def named_unit(name: str) -> PhaseUnit | None:
    """The unit in a name such as `phase_deg`."""
    units = {unit[:3] for unit in _UNIT.findall(_words(name))}
    return "degrees" if "deg" in units else "radians" if "rad" in units else None


def guessed_unit(phases: NDArray[Any]) -> PhaseUnit | None:
    """The unit that their range shows, if they are wrapped to one turn."""
    phases = np.nan_to_num(phases.astype(float), posinf=0, neginf=0)
    low, high = phases.min(), phases.max()
    if max(-low, high) <= 2.01 * np.pi:
        return "radians"
    one_turn = any(start - 0.5 <= low and high <= start + 360.5 for start in (-360, -180, 0))
    # Unwrapped radians may span as much, but in steps of half a turn at the most. So may bytes, up to 255.
    unwrapped = any(
        np.abs(np.diff(phases, axis=axis)).max() <= 1.01 * np.pi and np.ptp(phases, axis=axis).max() > 2 * np.pi
        for axis in np.flatnonzero(np.array(phases.shape) > 1)
    )
    return "degrees" if one_turn and not unwrapped and (high - low > 260 or not (phases % 45).any()) else None


def phasors(phases: NDArray[Any], unit: PhaseUnit) -> ComplexArray:
    return np.asarray(np.exp(1j * (np.radians(phases.astype(float)) if unit == "degrees" else phases.astype(float))))


def from_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> ComplexArray:
    """Unlike `real + 1j * imaginary`, it keeps each part as it is, infinite or not."""
    values = np.empty(real.shape, np.result_type(real, imaginary, 1j))
    values.real, values.imag = real, imaginary
    return values


def joined(first: Stored, second: Stored, names: tuple[str, str], word: str = "re") -> Stored:
    """The complex array of two real ones. `word` is the `Pair`'s, and `names` may give the units."""
    both = replace(first, dtype=np.result_type(first.dtype, second.dtype, 1j), items=(), parts=names)
    if first.uneven:
        items = tuple(joined(*each, names, word) for each in zip(first.items, second.items, strict=True))
        return replace(both, items=items, note=items[0].note)
    if word in _CARTESIAN:
        note = f"{names[0]} and {names[1]} are real and imaginary parts"
        return replace(both, read=partial(_read_cartesian, first, second), note=note)
    unit = named_unit(names[1]) or guessed_unit(second.sample())
    in_db = any(each.startswith("db") for each in _UNIT.findall(_words(names[0])))
    scale = "dB" if in_db else "power" if word == "power" else "amplitude"
    read = partial(_read_polar, first, second, scale, unit or "radians")
    if unit is None:
        both = replace(both, read=refusal(f"{names[1]} may be in degrees or radians; end its name with _deg or _rad"))
    elif not in_db and (first.sample() < 0).any():
        both = replace(both, read=refusal(f"{names[0]} has negative values; if it is in dB, end its name with _db"))
    else:
        both = replace(both, read=read, note=f"{names[0]} is {scale} and {names[1]} is phase in {unit}")
    return replace(both, dtype=np.dtype(complex))


def _read_cartesian(real: Stored, imaginary: Stored, index: Index) -> ComplexArray:
    return from_parts(real.read(index), imaginary.read(index))


def _read_polar(sizes: Stored, phases: Stored, scale: str, unit: PhaseUnit, index: Index) -> ComplexArray:
    size = sizes.read(index).astype(float)
    size = 10 ** (size / 20) if scale == "dB" else np.sqrt(size) if scale == "power" else size
    return np.asarray(size * phasors(phases.read(index), unit))


def with_joined(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """The arrays, and one more for each pair of real variables, named as in `Y_re+Y_im`."""
    names = [name for name, array in arrays.items() if array.dtype.kind in "iuf" and array.size > 1]
    found = dict(arrays)
    for pair in find_pairs(names):
        both = names[pair.first], names[pair.second]
        first, second = (arrays[name] for name in both)
        same_items = [each.shape for each in first.items] == [each.shape for each in second.items]
        if first.shape == second.shape and same_items:
            found["+".join(both)] = joined(first, second, both, pair.word)
    return found


def complex_fields(array: Stored) -> Stored:
    """Records of two fields, such as `re` and `im`, as complex numbers. Any other array stays as it is."""
    fields = array.dtype.names or ()
    pairs = find_pairs(fields) if len(fields) == 2 and all(array.dtype[each].kind in "iuf" for each in fields) else []
    if not pairs or not array.size:
        return array
    names = fields[pairs[0].first], fields[pairs[0].second]
    if not pairs[0].polar:  # in one read
        dtype = np.result_type(array.dtype[0], array.dtype[1], 1j)
        return replace(array, dtype=dtype, read=partial(_read_fields, array, names))
    first, second = (replace(array, dtype=array.dtype[each], read=partial(_read_field, array, each)) for each in names)
    return replace(joined(first, second, names, pairs[0].word), parts=())


def _read_field(array: Stored, name: str, index: Index) -> NDArray[Any]:
    return np.asarray(array.read(index)[name])


def _read_fields(array: Stored, names: tuple[str, str], index: Index) -> ComplexArray:
    records = array.read(index)
    return from_parts(records[names[0]], records[names[1]])


def halves(array: Stored, axis: int) -> tuple[Stored, Stored]:
    """The two sides of an axis of length 2, each of which keeps it with length 1."""
    shape = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
    first, second = (replace(array, shape=shape, read=partial(_read_half, array, axis, side)) for side in (0, 1))
    return first, second


def _read_half(array: Stored, axis: int, side: int, index: Index) -> NDArray[Any]:
    return array.read((*index[:axis], slice(side, side + 1), *index[axis + 1 :]))
