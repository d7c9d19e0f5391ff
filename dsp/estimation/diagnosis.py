"""Why windows fail: each likely cause is tried on a sample of them, and the one that fits is named.

Nothing here changes a result. A conjugated or shifted codebook has perfect magnitudes at a wrong angle, so only the
user can say which reading is true.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.counting import counted_fits
from aodflow.dsp.estimation.estimator import Estimator
from aodflow.dsp.estimation.likelihood import squared
from aodflow.dsp.estimation.plain_fit import trace
from aodflow.dsp.estimation.result import Estimates, Status
from aodflow.dsp.estimation.search import best_fit, first_fit
from aodflow.dsp.model.array import SPEED_OF_LIGHT
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.wavefront import positions
from aodflow.dsp.types import ComplexArray, RealArray

SAMPLE_WINDOWS = 8
"""Enough windows for a diagnosis."""

_MOST = 0.7  # the share of the windows that a remedy must mend
_FAR_BETTER = 25.0  # in log-likelihood, over the whole sample
_EXTRA_UNKNOWN = 3.0  # what a reading pays for each, per window
_MOST_POWER_MISFIT = 0.04  # beams that are off by 1.5 dB
_ANY_CARRIER_HZ = SPEED_OF_LIGHT  # makes a metre one wavelength
_EVERY_SHIFT_BEAMS, _MOST_SHIFT = 16, 3


class Diagnosis(NamedTuple):
    """`cause` is a short name, such as `conjugated`. `message` says what was seen and what to do."""

    cause: str
    message: str


class _Score(NamedTuple):
    """Each (windows,), in the terms of `Fit` and `Checks`."""

    cost: RealArray
    paths: RealArray
    needed: RealArray
    unit: RealArray
    signal: RealArray
    misfit: RealArray


@dataclass
class _Trial:
    """The sample, read in one way."""

    covariances: ComplexArray
    snapshots: float
    codebook: Codebook
    settings: dict[str, Any]
    cause: str = ""
    finding: str = ""
    remedy: str = ""

    def changed(self, cause: str, finding: str, remedy: str, weights: Any = None, **settings: Any) -> "_Trial":
        old = self.codebook
        intervals = old.intervals_deg if cause in ("reversed", "shifted") else ()  # others move the beams
        codebook = old if weights is None else Codebook(weights, old.array, intervals, old.record)
        return _Trial(self.covariances, self.snapshots, codebook, self.settings | settings, cause, finding, remedy)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.codebook, **self.settings)

    @cached_property
    def found(self) -> Estimates:
        return self.estimator.estimate(self.covariances, self.snapshots)

    def share(self, *statuses: Status) -> float:
        return float(np.isin(self.found.status, statuses).mean())

    @property
    def trusted(self) -> float:
        return float(self.found.trusted.any(axis=1).mean())

    def strongest(self, field: str) -> float:
        """The median, over the windows, for each one's strongest path."""
        found = self.found.take(self.found.count > 0)
        return float(np.median(getattr(found, field)[np.arange(len(found)), np.nanargmax(found.snr_db, axis=1)]))

    def score(self, paths: int | None = None) -> _Score:
        """With this many paths, or else with as many as are counted."""
        likelihood = self.estimator._likelihood(self.covariances, self.snapshots)
        solutions = (
            [best_fit(likelihood, first_fit(likelihood, likelihood.windows, paths))]
            if paths
            else counted_fits(likelihood, self.estimator._most_counted)
        )
        columns = np.zeros((len(_Score._fields), len(self.covariances)))
        for fit, checks, _ in solutions:
            misfit = checks.misfit.power if likelihood.knows_noise else fit.cost
            parts = np.minimum(fit.cost, fit.noise * 1e9), fit.paths, checks.needed, checks.unit, fit.signal, misfit
            columns[:, fit.window] = np.broadcast_arrays(*parts)
        return _Score(*columns)

    @cached_property
    def counted(self) -> _Score:
        return self.score()

    def lead_over(self, other: "_Trial") -> float:
        """In log-likelihood. Each path and each further unknown must pay its way."""
        ours, theirs = self.counted, other.counted
        gain = (theirs.cost - ours.cost + (theirs.paths - ours.paths) * ours.needed) / ours.unit
        unknowns = 2 * (bool(self.settings.get("near_field")) - bool(other.settings.get("near_field")))
        return float(np.median(gain - _EXTRA_UNKNOWN * unknowns * ours.paths) * len(gain))

    def said(self) -> str:
        return (
            f"{self.finding}, which puts the strongest path at {self.strongest('aod_deg'):.2f} degrees; {self.remedy}"
        )


def diagnose(
    covariances: ArrayLike,
    snapshots: float,
    codebook: Codebook,
    paths: int | None = None,
    method: str = "esprit-refined",
    **settings: Any,
) -> Diagnosis | None:
    """What is probably wrong with a few windows' covariances (windows, beams, beams), or None.

    The other arguments are those of the `Estimator` that was used.
    """
    judged_by = "power" if method == "power" else "esprit-refined"
    stack = np.asarray(covariances, complex).reshape(-1, *np.shape(covariances)[-2:])
    given = _Trial(stack, snapshots, codebook, settings | {"method": judged_by, "paths": paths})
    if given.share(Status.BAD_SAMPLES):
        sound = stack[given.found.status != Status.BAD_SAMPLES]
        return diagnose(sound, snapshots, codebook, paths, method, **settings) if len(sound) else None
    if given.share(Status.NO_SIGNAL) > 0.5 and (too_few := _too_few_snapshots(given)):
        return too_few
    # With few snapshots, a misread signal passes for noise.
    if given.share(Status.NO_SIGNAL) > 0.5 and given.estimator._likelihood(stack, snapshots).knows_noise:
        return None
    if given.share(Status.OK) >= 0.5:
        return _better_reading(given, "the windows are ok, but another reading fits far better", _close_readings(given))
    opening = "most windows are not ok"
    return (
        _better_reading(given, opening, _readings(given))
        or _wrong_count(given, opening)
        or _no_common_phase(given, opening)
        or _outside(given, opening)
        or _too_few_snapshots(given)
        or _unexplained(given, opening)
    )


def _better_reading(given: _Trial, opening: str, readings: Iterator[_Trial]) -> Diagnosis | None:
    mending = []
    for trial in readings:
        try:
            if trial.lead_over(given) > _FAR_BETTER and trial.trusted >= _MOST and _removes_misfit(trial, given):
                mending.append(trial)
        except InputError:  # this reading cannot work with this codebook
            continue
    if not mending:
        return None
    best = max(mending, key=lambda trial: trial.lead_over(given))
    alike = [trial for trial in mending if best.lead_over(trial) < _FAR_BETTER]
    others = "".join(f". Or, as likely, {trial.said()}" for trial in alike[1:3])
    return Diagnosis(alike[0].cause, f"{opening}: {alike[0].said()}{others}")


def _removes_misfit(trial: _Trial, given: _Trial) -> bool:
    """A wrong reading can soak up a little scatter, or more with more paths. The right one leaves far less."""
    if given.share(Status.OK) >= 0.5 and np.median(trial.counted.paths - given.counted.paths) > 0:
        return False
    return trial.share(Status.OK) >= _MOST or bool(np.median(trial.counted.misfit - given.counted.misfit / 3) < 0)


def _close_readings(given: _Trial) -> Iterator[_Trial]:
    """The readings that could beat a fit that is ok. Where it leaves only noise, they are first tried cheaply."""
    score = given.counted
    if np.median(score.misfit) > 0 or np.median(score.paths) > 1 >= np.median(given.found.trusted.sum(axis=1)):
        yield from _readings(given)
        return
    paths = int(np.median(score.paths))
    for trial in _misread_codebooks(given, shifts=False):
        if np.sum((given.score(paths).cost - trial.score(paths).cost) / score.unit) > _FAR_BETTER / 2:
            yield trial


def _readings(given: _Trial) -> Iterator[_Trial]:
    yield from _misread_codebooks(given, shifts=True)
    yield from _rescaled_beams(given)
    array, settings = given.codebook.array, given.settings
    if array.spacing < 0.5:
        finding = f"the data fit a wider spacing than {array.spacing:.4g} wavelengths, such as 0.5"
        wider = given.changed("spacing", finding, "give --spacing in wavelengths, not in metres")
        wider.codebook = given.codebook.with_array(replace(array, spacing=0.5))
        yield wider
    if not settings.get("near_field"):
        carrier_hz, remedy = settings.get("carrier_hz"), "add --near-field"
        near = given.changed("near-field", "", remedy, near_field=True, carrier_hz=carrier_hz or _ANY_CARRIER_HZ)
        try:
            distance = near.strongest("range_m") if near.trusted else np.inf
        except InputError:
            return
        if np.isfinite(distance):
            near.finding = (
                f"the data fit a curved wavefront from {distance:.3g} {'m' if carrier_hz else 'wavelengths'} away"
            )
            near.remedy += "" if carrier_hz else " with --carrier"
            yield near


def _misread_codebooks(given: _Trial, shifts: bool) -> Iterator[_Trial]:
    weights, conjugate, beams = given.codebook.weights, given.settings.get("conjugate", False), given.codebook.beams
    if given.settings["method"] != "power":  # powers are the same either way
        remedy = "leave out --conjugate" if conjugate else "add --conjugate"
        remedy += ", and --mirrored too if it is the snapshots that were conjugated" * (not conjugate)
        yield given.changed("conjugated", "the data fit the conjugated codebook", remedy, conjugate=not conjugate)
    if weights.shape[0] == beams and not np.allclose(weights, weights.T):
        remedy = "save the codebook as elements x beams"
        yield given.changed("transposed", "the data fit the transposed codebook", remedy, weights.T)
        finding = "the data fit the codebook transposed and conjugated"
        yield given.changed("transposed", finding, f"{remedy}, and add --conjugate", weights.conj().T)
    remedy = "put the codebook's columns in the order in which the beams are sent"
    yield given.changed("reversed", "the data fit the beams in reversed order", remedy, weights[:, ::-1])
    for shift in range(1, beams if shifts else 0):
        if beams <= _EVERY_SHIFT_BEAMS or min(shift, beams - shift) <= _MOST_SHIFT:
            finding = f"the data fit the beams shifted, so that each snapshot starts with beam {shift} (from 0)"
            yield given.changed(
                "shifted", finding, f"check where a sweep starts, or {remedy}", np.roll(weights, -shift, 1)
            )


def _rescaled_beams(given: _Trial) -> Iterator[_Trial]:
    """Steered beams whose weights were worked out for another spacing than that of the beamformer's own."""
    weights = given.codebook.weights
    turns = np.sum(weights[1:] * weights[:-1].conj(), axis=0)
    if given.settings["method"] == "power" or (np.abs(turns) < 0.9 * squared(weights[1:]).sum(axis=0)).any():
        return
    strongest, place = np.linalg.eigh(given.covariances.sum(axis=0))[1][:, -1], positions(len(weights))[:, None]
    best, reach = 1.0, 0.5
    # The weights' phases count from the first element or from the centre, whichever the beams share.
    place = place - place[0] * np.allclose(np.angle(weights[0] * weights[0, 0].conj()), 0, atol=0.1)

    def rescaled(factor: float) -> ComplexArray:
        return np.asarray(weights * np.exp(1j * (factor - 1) * np.angle(turns) * place))

    def explained(factor: float) -> float:
        responses = np.fft.ifft(rescaled(factor), 16 * len(weights), axis=0)
        gains = squared(responses).sum(axis=1)
        return float(np.max(squared(responses @ strongest.conj()) / (gains + 0.01 * gains.max())))

    for points in (201, 21, 21):
        best, reach = max(best + np.linspace(-reach, reach, points), key=explained), 2 * reach / (points - 1)
    finding = f"the data fit beams that were steered for a spacing {best:.2f} times that of the codebook's weights"
    yield given.changed(
        "spacing", finding, "work out the weights with the true spacing, and give it with --spacing", rescaled(best)
    )


def _wrong_count(given: _Trial, opening: str) -> Diagnosis | None:
    counting = given.changed("", "", "", paths=None)
    if not given.settings["paths"] or counting.share(Status.OK) < _MOST:
        return None
    count = np.median(counting.found.count)
    return Diagnosis(
        "paths", f"{opening}: they hold {count:g} path(s), not {given.settings['paths']}; leave out --paths"
    )


def _no_common_phase(given: _Trial, opening: str) -> Diagnosis | None:
    """Or, where a stream has slipped across snapshots, the shift under which the beams' powers fit."""
    remedy = "if the beams are sent as separate packets, use --estimator power"
    powers = given.changed("no-common-phase", "the beams share no phase, but their powers fit", remedy, method="power")
    try:
        shifted = _better_reading(powers, opening, _misread_codebooks(powers, shifts=True))
        score, coherent = powers.counted, given.counted
    except InputError:
        return None
    if shifted or given.settings["method"] == "power" or powers.trusted < _MOST:
        return shifted
    # Powers hide scatter too. What shows lost phases is that they give the misfit back to the paths.
    signal = score.signal * trace(given.covariances) / given.codebook.beams
    regained = np.median(signal - coherent.signal - 0.7 * coherent.misfit) > 0
    if np.median(score.misfit / score.signal) < _MOST_POWER_MISFIT and (given.trusted < 0.5 or regained):
        return Diagnosis(powers.cause, f"{opening}: {powers.said()}")
    return None


def _outside(given: _Trial, opening: str) -> Diagnosis | None:
    seen = given.estimator.codebook
    if given.share(Status.OUTSIDE_BEAMS) <= 0.5 or given.trusted > 0.5:
        return None
    angle = given.strongest("aod_deg")
    message = f"{opening}: the strongest path seems to be at {angle:.1f} degrees, outside the beams; design wider ones"
    centres = [centre for centre in np.mean(seen.intervals_deg or [[0.0, 0.0]], axis=1) if centre * angle > 0]
    if centres:
        centre = min(centres, key=lambda each: abs(each - angle))
        spacing = given.codebook.array.spacing * np.sin(np.radians(angle)) / np.sin(np.radians(centre))
        message += (
            f". If it is really near {centre:g} degrees, the spacing is about {spacing:.2f}; give it with --spacing"
        )
    return Diagnosis("outside-beams", message)


def _too_few_snapshots(given: _Trial) -> Diagnosis | None:
    total = len(given.covariances) * given.snapshots
    pooled = _Trial(given.covariances.mean(axis=0, keepdims=True), total, given.codebook, given.settings)
    if given.trusted > 0.5 or pooled.share(Status.OK) < 1:
        return None
    return Diagnosis(
        "too-few-snapshots",
        f"most windows are not ok: {given.snapshots:g} snapshot(s) are too few, and {total:g} together show a path at "
        f"{pooled.strongest('aod_deg'):.2f} degrees; raise --snapshots",
    )


def _unexplained(given: _Trial, opening: str) -> Diagnosis | None:
    if given.share(Status.POOR_FIT) <= 0.5:
        return None
    share = np.median(given.counted.misfit / given.counted.signal)
    misfit = f"{opening}: the paths leave {share:.1%} of their power unexplained"
    if given.trusted >= _MOST:
        remedy = "go by path_status, and declare known errors with --tolerance"
        return Diagnosis("scatter", f"{misfit}, as scatter or an imperfect array does; {remedy}")
    return Diagnosis("unknown", f"{misfit}, and no usual cause fits; check the codebook, or calibrate the array")
