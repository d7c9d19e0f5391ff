"""GNU Radio's serialised polymorphic types (PMT)."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_DEPTH = 32
MOST_VALUES = 2**18
"""In one message, not counting the elements of uniform vectors."""

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR = range(8)
_VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(8, 14)
_SCALARS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
_LONGEST_SYMBOL = 1024  # GNU Radio refuses more


class MalformedMessage(ValueError):
    """A message that breaks its format or our limits."""


class Pair(NamedTuple):
    car: Any
    cdr: Any


class Uint64(int):
    """An integer that is written as PMT's unsigned type, as `rx_time` needs."""


def encode(value: Any) -> bytes:
    """The bytes of a Python value: a list is a vector, a NumPy array a uniform vector, a string a symbol."""
    match value:
        case None | bool():
            return bytes([_NIL if value is None else _TRUE if value else _FALSE])
        case int():
            code = _UINT64 if isinstance(value, Uint64) else _INT32 if -(2**31) <= value < 2**31 else _INT64
            return bytes([code]) + struct.pack(_SCALARS[code], value)
        case float():
            return struct.pack(">Bd", _DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
        case str() if len(text := value.encode()) <= _LONGEST_SYMBOL:
            return struct.pack(">BH", _SYMBOL, len(text)) + text
        case str():
            return encode(np.frombuffer(value.encode(), np.uint8))
        case Pair():
            cells = []
            while isinstance(value, Pair):
                cells.append(bytes([_PAIR]) + encode(value.car))
                value = value.cdr
            return b"".join(cells) + encode(value)
        case list() | tuple():
            code = _VECTOR if isinstance(value, list) else _TUPLE
            return struct.pack(">BI", code, len(value)) + b"".join(map(encode, value))
        case dict():
            return b"".join(bytes([_DICT]) + encode(Pair(*item)) for item in reversed(value.items())) + bytes([_NIL])
        case np.ndarray():
            element = value.dtype.str[1:]
            head = struct.pack(">BBIBB", _UNIFORM, _ELEMENTS.index(element), value.size, 1, 0)
            return head + bytes(value.astype(f">{element}").tobytes())
    raise TypeError(f"a {type(value).__name__} has no PMT form")


class Decoder:
    """Reads values one after another from `data`; `position` is where the next one starts."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self._data, self.position, self._values = memoryview(data), position, 0

    def take(self, count: int) -> memoryview:
        if self.position + count > len(self._data):
            raise MalformedMessage("it ends in the middle of a value")
        self.position += count
        return self._data[self.position - count : self.position]

    def unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def value(self, depth: int = 0) -> Any:
        """The next value, in the forms that `encode` takes. A dictionary's other keys than symbols are dropped."""
        self._values += 1
        if depth > MOST_DEPTH or self._values > MOST_VALUES:
            raise MalformedMessage(f"it nests deeper than {MOST_DEPTH} or has more than {MOST_VALUES} values")
        code = self.take(1)[0]
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code in _SCALARS:
            return self.unpack(_SCALARS[code])
        if code == _COMPLEX:
            return complex(self.unpack(">d"), self.unpack(">d"))
        if code == _SYMBOL:
            return bytes(self.take(self.unpack(">H"))).decode(errors="replace")
        if code == _PAIR:
            return self._pairs(depth)
        if code in (_VECTOR, _TUPLE):
            values = [self.value(depth + 1) for _ in range(self.unpack(">I"))]
            return values if code == _VECTOR else tuple(values)
        if code == _DICT:
            return self._dictionary(depth)
        if code == _UNIFORM and (element := self.take(1)[0]) < len(_ELEMENTS):
            return self._uniform_vector(np.dtype(f">{_ELEMENTS[element]}"))
        raise MalformedMessage(f"it has a value of the unknown type {code}")

    def _next_is(self, code: int) -> bool:
        return self.position < len(self._data) and self._data[self.position] == code

    def _pairs(self, depth: int) -> Any:
        items = [self.value(depth + 1)]
        while self._next_is(_PAIR):  # a list is a chain of pairs, and its length is not depth
            self.take(1)
            items.append(self.value(depth + 1))
        chain = self.value(depth + 1)
        for item in reversed(items):
            chain = Pair(item, chain)
        return chain

    def _uniform_vector(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        size = self.unpack(">I") * dtype.itemsize
        self.take(self.take(1)[0])
        if dtype.str in (">f4", ">c8") and self._widened_floats_follow(2 * size):
            return np.frombuffer(self.take(2 * size), ">f8").astype(">f4").view(dtype)
        return np.frombuffer(self.take(size), dtype)

    def _widened_floats_follow(self, size: int) -> bool:
        """GNU Radio up to 3.8 writes single-precision vectors as doubles, under the same type code.

        True singles fail this test: it runs on into the next value's type code, which no widened single holds there.
        """
        if self.position + size > len(self._data):
            return False
        doubles = np.frombuffer(self._data[self.position : self.position + size], ">f8")
        with np.errstate(all="ignore"):
            return doubles.astype("f4").astype(">f8").tobytes() == doubles.tobytes()

    def _dictionary(self, depth: int) -> dict[str, Any]:
        items, code = [], _DICT
        while code == _DICT:  # cells chain rather than nest, so a long dictionary is not deep
            items.append(self.value(depth + 1))
            code = self.take(1)[0]
        if code != _NIL or not all(isinstance(item, Pair) for item in items):
            raise MalformedMessage("it has a broken dictionary")
        return {key: value for key, value in reversed(items) if isinstance(key, str)}
