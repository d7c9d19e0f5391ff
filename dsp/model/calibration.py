"""Element gains and phases from captures at known angles, and the file that keeps them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.files.atomic import atomic_write
from aodflow.dsp.files.matrices import open_arrays
from aodflow.dsp.files.validation import check_version
from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.tolerance import Tolerance

CALIBRATION_VERSION = 1


@dataclass(frozen=True)
class Calibration:
    """A measured array. `misfit` is the share of the captures' signal that its gains do not explain.

    `phase_share` is the part of that misfit which lies in the elements' phases; all of it, if that is not known.
    """

    array: Ula
    angles_deg: tuple[float, ...]
    misfit: float
    phase_share: float = 1.0

    @property
    def tolerance(self) -> Tolerance:
        """The errors to expect at an angle that was not captured. One angle alone cannot show them.

        With `K` angles, the fit takes up `1 / K` of the errors that vary with angle, and carries as much to others.
        """
        angles = len(set(self.angles_deg))
        if angles < 2 or not 0 <= self.misfit < 1 or not 0 <= self.phase_share <= 1:
            return Tolerance()
        variance = self.misfit / (1 - self.misfit) * (angles + 1) / (angles - 1)
        return Tolerance.of_elements(variance * (1 - self.phase_share), variance * self.phase_share)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write an `.npz`."""
        with atomic_write(Path(path), force) as file:
            np.savez(
                file,
                element_gains=self.array.element_gains,
                spacing=self.array.spacing,
                mirrored=self.array.mirrored,
                angles_deg=self.angles_deg,
                misfit=self.misfit,
                phase_share=self.phase_share,
                format_version=CALIBRATION_VERSION,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """Read what `save` wrote."""
        stored = {name: array.whole() for name, array in open_arrays(Path(path)).items()}
        try:
            check_version(stored["format_version"].item(), CALIBRATION_VERSION, str(path))
            angles_deg, gains = tuple(stored["angles_deg"].tolist()), tuple(stored["element_gains"])
            array = Ula(len(gains), float(stored["spacing"]), bool(stored["mirrored"]), gains)
            return cls(array, angles_deg, float(stored["misfit"]), float(stored.get("phase_share", 1.0)))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is not a calibration; make one with `aodflow calibrate`") from None


def calibrate(codebook: Codebook, angles_deg: Sequence[float], covariances: ArrayLike) -> Calibration:
    """The gains `g` for which `F^T (g * a(theta))` best follows each capture's strongest eigenvector.

    `covariances` is (captures, beams, beams), each of one path at the matching angle. Every capture has a
    gain and phase of its own, so `g` is found up to one factor: it gets unit power and zero mean phase.
    """
    ideal, matrices = replace(codebook.array, gains=None), np.asarray(covariances, complex)
    if matrices.shape != (len(angles_deg), codebook.beams, codebook.beams) or not np.isfinite(matrices).all():
        raise InputError(f"calibration needs one finite covariance of {codebook.beams} beams for each angle")
    powers, vectors = np.linalg.eigh(matrices)
    for angle, (second, first) in zip(angles_deg, powers[:, -2:], strict=True):
        if not abs(angle) <= 90:
            raise InputError(f"the angle {angle:g} is not within -90 and 90 degrees")
        if not first > 4 * second:
            raise InputError(
                f"the capture at {angle:g} degrees shows no single clear path; "
                "capture with more signal, more snapshots or fewer reflections"
            )
    maps = codebook.unit_weights.T * ideal.steering(angles_deg)[:, None, :]
    direction = vectors[:, :, -1:]
    astray = (maps - direction @ (direction.conj().mT @ maps)).reshape(-1, ideal.elements)
    strengths = np.linalg.svd(maps.reshape(-1, ideal.elements), compute_uv=False)
    _, conditions, rows = np.linalg.svd(astray)
    determined = int(np.sum(conditions > 0.05 * strengths[0]))
    if determined < ideal.elements - 1:
        raise InputError(
            f"these captures fix only {determined + 1} of the {ideal.elements} element gains; sweep a full "
            "codebook (aodflow design --method dft --interval=-90:90), or capture at more angles"
        )
    gains = rows[-1].conj() * np.sqrt(ideal.elements)
    gains *= np.exp(-1j * np.angle(gains.sum()))
    misfit = float(np.linalg.norm(astray @ gains) ** 2 / np.linalg.norm(maps @ gains) ** 2)
    # Each capture's residual, taken back to the elements and measured against their gains.
    errors = np.linalg.pinv(maps, rtol=0.05) @ (astray @ gains).reshape(len(maps), -1, 1) * gains.conj()[:, None]
    phase_share = float(np.sum(errors.imag**2) / (np.sum(np.abs(errors) ** 2) + 1e-300))
    return Calibration(replace(ideal, gains=tuple(gains)), tuple(map(float, angles_deg)), misfit, phase_share)


def corrected(codebook: Codebook, calibration: Calibration | None = None, mirrored: bool = False) -> Codebook:
    """The codebook on the array as it really is: calibrated, wired the other way, or both.

    Its record takes the tolerance that the calibration measured, which estimators then allow for.
    """
    array = codebook.array
    if calibration is not None:
        array = calibration.array
        if array.elements != codebook.elements:
            raise InputError(
                f"the calibration is for {array.elements} elements but the codebook has {codebook.elements}"
            )
        if mirrored and not array.mirrored:
            raise InputError("the calibration was made without --mirrored; calibrate again with it, or leave it out")
    elif mirrored:
        array = replace(array, mirrored=True)
    measured = calibration.tolerance.declared() if calibration else {}
    if array == codebook.array and not measured:
        return codebook
    actual = codebook.with_array(array)
    actual.record |= {"tolerance": measured} if measured else {}
    return actual
