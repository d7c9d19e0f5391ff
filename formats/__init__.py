"""Bytes to arrays and plain values, and back. It knows nothing of angles or streams, and has no public names."""

__all__: list[str] = []
