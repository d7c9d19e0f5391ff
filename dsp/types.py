"""Array aliases."""

from aodflow.formats.types import AnyArray, BoolArray, ComplexArray, IntArray, RealArray

__all__ = ["AnyArray", "BoolArray", "ComplexArray", "IntArray", "RealArray"]
