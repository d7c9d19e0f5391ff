"""The errors and the warning of the mathematics."""

from aodflow.formats.errors import InputError, unknown_name

__all__ = ["AmbiguityWarning", "InputError", "unknown_name"]


class AmbiguityWarning(UserWarning):
    """The array has grating lobes, so several angles give the same measurement."""
