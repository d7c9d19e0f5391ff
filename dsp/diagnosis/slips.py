"""A stream that was cut into snapshots at the wrong sample.

Each snapshot then ends with beams of the next sweep. Where the paths fade, those beams no longer correlate with the
others. That gives the slip away even with DFT beams, whose shift alone is exactly another angle.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from aodflow.dsp.diagnosis.trial import Trial, fitted_responses
from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.likelihood import squared
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray

# Squared coherences, in units of what chance gives between unrelated beams.
_UNRELATED, _RELATED = 6.0, 25.0
_MOST_TRIED = 4
_MOST_POWER_DUE = 1.5


def slipped(given: Trial) -> Trial | None:
    """The beams that stayed together, under the slip that explains why the others did not, if there is one."""
    pooled, beams = given.pooled.covariances[0], given.codebook.beams
    powers = pooled.diagonal().real
    if given.settings["method"] == "power" or given.settings.get("near_field") or not powers.all():
        return None
    scale = np.sqrt(given.pooled.snapshots / np.outer(powers, powers))
    coherence = squared(pooled * scale)
    if np.triu(coherence, 1).max() < _RELATED:
        return None
    across = {cut: coherence[:cut, cut:] for cut in range(1, beams)}
    cuts = sorted((cut for cut in across if across[cut].mean() < _UNRELATED), key=lambda cut: across[cut].mean())
    best, most = None, _RELATED
    for cut in cuts[:_MOST_TRIED]:
        with suppress(InputError):  # too few beams on either side
            part, expected = _fit_to_one_side(given, cut)
            seen, due = ((each * scale)[:cut, cut:] for each in (pooled, expected))
            absent = squared(seen - due).sum() - squared(seen).sum()
            if absent > most and abs(np.vdot(due, seen)) < 0.25 * squared(due).sum():
                best, most = part, absent
    return best


def _fit_to_one_side(given: Trial, cut: int) -> tuple[Trial, ComplexArray]:
    """A trial on the stronger side of the cut alone, and the covariance that its paths give all the beams."""
    pooled, beams = given.pooled, given.codebook.beams
    powers, first = pooled.covariances[0].diagonal().real, beams - cut
    side = slice(cut) if powers[:cut].sum() >= powers[cut:].sum() else slice(cut, None)
    whole = given.changed(
        "shifted",
        f"each snapshot starts with beam {first} (from 0), and ends with the next sweep's beams",
        f"drop the first {cut} sample(s) of the stream",
        np.roll(given.codebook.weights, -first, 1),
    )
    some = Codebook(whole.codebook.weights[:, side], given.codebook.array, (), given.codebook.record)
    part = replace(whole, covariances=pooled.covariances[:, side, side], snapshots=pooled.snapshots, codebook=some)
    if not part.share(Status.OK, Status.AMBIGUOUS, Status.OUTSIDE_BEAMS):
        return part, np.zeros_like(pooled.covariances[0])
    responses = fitted_responses(part.found, 0, whole.estimator.codebook).T
    held, unmix = part.covariances[0], np.linalg.pinv(responses[side])
    noise = np.trace(held - responses[side] @ unmix @ held).real / (len(held) - len(unmix))
    expected = responses @ unmix @ (held - noise * np.eye(len(held))) @ unmix.conj().T @ responses.conj().T
    # If the other side lacks the power that the fit gives it, the fit is wrong, and there is no sign of a slip.
    due, there = (np.delete(each, side).sum() for each in (expected.diagonal().real, powers - noise))
    return part, expected * (due < _MOST_POWER_DUE * there)
