"""Why `angle-delay` fails. What is wrong with the beams shows in the windows' covariances, as for any estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.diagnosis.causes import Diagnosis, diagnose
from aodflow.dsp.estimation.estimator import Estimator
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.subcarriers import Subcarriers

_MISREADINGS = frozenset({"conjugated", "transposed", "reversed", "shifted", "spacing", "panel", "missing-beams"})
_FAILURES = frozenset({"no-common-phase", "outside-beams", "elevation", "near-field"})
_USUAL_CARRIER_HZ = 28e9
_HARMFUL_SQUINT_BEAMS = 0.25


def diagnose_delays(
    failing: float,
    covariances: ArrayLike,
    snapshots: float,
    codebook: Codebook,
    subcarriers: Subcarriers,
    **settings: Any,
) -> Diagnosis | None:
    """For windows of which the share `failing` had no trusted path. `settings` are those of `DelayEstimator`."""
    settings |= {"paths": None, "bandwidth_hz": subcarriers.bandwidth_hz if settings.get("carrier_hz") else None}
    found, opening = diagnose(covariances, snapshots, codebook, **settings), "most windows have no trusted path"
    if found is not None and (found.cause in _MISREADINGS or (failing > 0.5 and found.cause in _FAILURES)):
        remedy = ", and leave out --estimator angle-delay" * (found.cause == "near-field")
        return found._replace(message=found.message + remedy)
    array = codebook.array
    squint_beams = subcarriers.bandwidth_hz / _USUAL_CARRIER_HZ * abs(array.endfire_step) / array.beam_steps.min()
    if not settings.get("carrier_hz") and squint_beams > _HARMFUL_SQUINT_BEAMS:
        band = f"{subcarriers.bandwidth_hz / 1e6:.0f} MHz"
        return Diagnosis("squint", f"across {band} the beams squint, which spoils angles off broadside; give --carrier")
    if failing > 0.5 and np.mean(Estimator(codebook, **settings).estimate(covariances, snapshots).trusted.any(1)) > 0.5:
        finding = "there is a path, but from row to row it does not turn as a delay turns subcarriers"
        remedy = "check --snapshots, the rows' order and that the pilots are divided out, or leave out --estimator"
        return Diagnosis("no-delay", f"{opening}: {finding}; {remedy}")
    return None
