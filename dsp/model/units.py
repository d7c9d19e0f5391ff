"""Warnings of numbers that are valid, but far more likely meant in another unit."""

import logging

import numpy as np
from numpy.typing import ArrayLike

_CLOSEST, _WIDEST = 0.2, 2.5  # wavelengths; half of one is below 0.2 m from 750 MHz up, and above 2.5 mm up to 60 GHz

log = logging.getLogger(__name__)


def warn_of_odd_spacing(spacing: float, name: object) -> None:
    """`spacing` is between elements, in wavelengths. `name` says whose it is."""
    if not _CLOSEST <= spacing < _WIDEST:
        log.warning(
            "%s: a spacing of %.4g wavelengths is implausible, as most arrays have about 0.5; if it is in %s, "
            "divide it by the wavelength, and give any carrier in Hz, as in 28e9",
            name,
            spacing,
            "metres" if spacing < _CLOSEST else "millimetres or centimetres",
        )


def warn_of_radians(angles_deg: ArrayLike, name: object, what: str = "angles") -> None:
    """Whole numbers, such as a single capture at 0, are taken to be degrees."""
    angles = np.asarray(angles_deg, float)
    if (angles % 1).any() and np.abs(angles).max() <= np.pi / 2 + 0.01:
        log.warning(
            "%s: all the %s are below 1.6 degrees; if they are radians, convert them (%.4g is %.4g degrees)",
            name,
            what,
            angles.max(),
            np.degrees(angles.max()),
        )
