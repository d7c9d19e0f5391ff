"""How far each path of a fit can be trusted: its error bar and its status."""

from dataclasses import dataclass

import numpy as np

from aodflow.dsp.estimation.checks import NOISIEST_BEAM, TOLERATED_MISFIT, Checks
from aodflow.dsp.estimation.fit import Fit, Rows
from aodflow.dsp.estimation.fixed_errors import tolerated_cost
from aodflow.dsp.estimation.likelihood import AnyLikelihood
from aodflow.dsp.estimation.manifold import NEIGHBOUR_BEAMS
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.estimation.scatter import BEAM_TIE, Scatter, may_be_one_beam, measure_scatter
from aodflow.dsp.estimation.search import Solution
from aodflow.dsp.estimation.space import Space, length
from aodflow.dsp.estimation.thresholds import LIKELY, mean_square_limit, ratio_limit, student_factor
from aodflow.dsp.types import BoolArray, IntArray, RealArray

_CLEAR_OF_SCATTER = 30.0  # a path's energy over the level beside it, to be trusted in a window that fits poorly
FARTHEST_COVERED_BEAMS = 0.5  # a rival nearer than this widens the error bar; a farther one makes the path ambiguous
_APERTURE_MOMENT = np.pi**2 / 3  # a path one beam from another has this much of its energy along the other's slope


def fan_width(likelihood: AnyLikelihood, parameters: RealArray) -> RealArray:
    """Over how many beams squint spreads each path: (..., axes)."""
    manifold = likelihood.manifold
    return likelihood.fractional_bandwidth * np.abs(manifold.space.in_beams(manifold.unwrap(parameters)[0]))


@dataclass
class Verdict(Rows):
    parameters: RealArray
    """(fits, paths, parameters); NaN for a path that has been merged into another."""
    std: RealArray
    """Like `parameters`."""
    skew: RealArray
    """As in `Fit`."""
    snr: RealArray
    """(fits, paths): per element, as a ratio."""
    status: IntArray
    """(fits, paths)."""
    poor: BoolArray
    """(fits,): the paths leave more than noise, the tolerance and the `TOLERATED_MISFIT` account for."""

    def mark(self, paths: BoolArray, status: Status) -> None:
        """Give `status` to those of `paths` that have no graver one."""
        if np.count_nonzero(paths):
            self.status[paths & (_GRAVITY[self.status] < _GRAVITY[status])] = status

    def gravest(self, ignored: BoolArray) -> IntArray:
        """(fits,): the gravest status of the paths that are not `ignored`."""
        if not np.count_nonzero(self.status):
            return np.zeros(len(self.status), np.int64)
        return np.asarray(_BY_GRAVITY[(_GRAVITY[self.status] * ~ignored).max(axis=1)])

    def cover(self, space: Space, distance: RealArray) -> None:
        """Widen each step's error bar so that its 95% interval reaches this many beams (fits, paths, axes)."""
        self.std[..., : space.axes] = np.hypot(self.std[..., : space.axes], distance * space.beam_steps / 2)


_BY_GRAVITY = np.array([Status.OK, Status.AMBIGUOUS, Status.OUTSIDE_BEAMS, Status.WEAK_PATH, Status.POOR_FIT])
_GRAVITY = np.zeros(len(Status), np.int64)
_GRAVITY[_BY_GRAVITY] = np.arange(len(_BY_GRAVITY))


def judge(likelihood: AnyLikelihood, solution: Solution, counted: bool) -> Verdict:
    """The verdict on a solution whose paths were `counted`, or else given."""
    fit, checks, rival_distance = solution
    space, fan = likelihood.space, np.zeros_like(fit.energy)
    if likelihood.fractional_bandwidth and likelihood.has_phases:  # a model of powers holds the whole band
        fan = length(fan_width(likelihood, fit.parameters))
        rival_distance = rival_distance * (length(rival_distance) > fan)[..., None]
    snr = fit.power / likelihood.noise_power(fit, checks.misfit)[:, None]
    status = np.zeros_like(snr, np.int64)
    verdict = Verdict(
        fit.parameters.copy("K"), checks.stds.copy("K"), fit.skew.copy(), snr, status, checks.failed.copy()
    )
    examined = ~checks.failed if any(likelihood.declared_errors) else checks.may_have_scatter
    if counted and fit.paths > 1:
        examined |= ~(checks.proven.all(axis=1) | checks.failed)
    if np.count_nonzero(examined):
        part = solution.some(likelihood, examined)
        verdict[examined], misread = _examine(likelihood, part.fit, part.checks, verdict[examined], fan[examined])
        rival_distance = rival_distance.copy()
        rival_distance[examined] = np.maximum(rival_distance[examined], misread)
    if np.count_nonzero(rival_distance):
        far = length(rival_distance) > FARTHEST_COVERED_BEAMS
        verdict.cover(space, np.where(far[..., None], 0, rival_distance))
        verdict.mark(far, Status.AMBIGUOUS)
    verdict.mark(length(space.in_beams(verdict.std)) > FARTHEST_COVERED_BEAMS, Status.AMBIGUOUS)
    verdict.mark(checks.outside, Status.OUTSIDE_BEAMS)
    verdict.mark(checks.weak, Status.WEAK_PATH)
    verdict.mark(checks.failed[:, None], Status.POOR_FIT)
    failing = (
        checks.misfit.certain | verdict.status.any(axis=1)
        if np.count_nonzero(verdict.status)
        else checks.misfit.certain
    )
    verdict.mark(likelihood.lost_phases(fit, checks.misfit, failing)[:, None], Status.AMBIGUOUS)
    if fit.paths > 1 and np.count_nonzero(verdict.status):
        verdict.mark(_leans_on_doubtful(likelihood, fit, checks, verdict.status), Status.AMBIGUOUS)
    return verdict


def _leans_on_doubtful(likelihood: AnyLikelihood, fit: Fit, checks: Checks, status: IntArray) -> BoolArray:
    """Whether a path whose gain mostly follows others' is fitted jointly with a strong one that is not trusted."""
    beside = likelihood.space.gaps(fit.parameters) < NEIGHBOUR_BEAMS
    entangled = beside | (status == Status.OUTSIDE_BEAMS)[:, None]
    follows = ~checks.proven | (fit.independent < 0.5 * fit.energy)
    doubtful = ((status != Status.OK) & follows)[:, None] & (fit.power[:, None] > 0.2 * fit.power[..., None])
    return np.asarray(follows & (entangled & doubtful).any(axis=2))


def _examine(
    likelihood: AnyLikelihood, fit: Fit, checks: Checks, verdict: Verdict, fan: RealArray
) -> tuple[Verdict, RealArray]:
    """The verdict with the tolerance and the scatter, and each path's distance from another reading of the data."""
    misfit, tolerated = checks.misfit, tolerated_cost(likelihood, fit)
    # One path at the centre of an even fan misses this share of its power.
    missed = np.minimum(_APERTURE_MOMENT * fan**2 / 12, 0.25)
    squint = np.sum(missed * fit.power, axis=1) / (fit.power.sum(axis=1) + 1e-300) * fit.signal
    verdict.poor = misfit.certain & (misfit.power > TOLERATED_MISFIT * fit.signal + tolerated.limit + 2 * squint)
    # With few snapshots, all that is left passes for noise, and any of it may be a misfit.
    unexplained = misfit.power if likelihood.knows_noise else fit.cost
    beyond = np.where(unexplained >= tolerated.limit, 1 - tolerated.mean / np.maximum(unexplained, 1e-300), 0)
    scatter = measure_scatter(likelihood, fit, checks)

    scatter.slope_level[:] = np.maximum(scatter.slope_level - 2 * (missed * fit.energy)[..., None], 0)
    # The paths of a wide fan may lie on any beam's axis.
    in_fan = likelihood.space.gaps(fit.parameters).min(axis=2) < fan
    in_fan |= fit.energy == fit.energy.max(axis=1, keepdims=True)
    narrow = ~in_fan | (fan < 1 / 4)
    tied = narrow & (scatter.beam_lead < BEAM_TIE)
    variance = checks.variance * _noise_share(likelihood, fit, checks, tolerated.mean)[:, None, None]
    variance += beyond[:, None, None] * _scatter_variance(likelihood, fit, scatter, tied)
    if any(likelihood.declared_errors):
        variance += likelihood.error_variance(fit)
    verdict.std = np.sqrt(np.minimum(variance, 10))

    spare = likelihood.spare_beams(fit)
    verdict.mark(narrow & _one_beam_instead(likelihood, fit, checks, scatter, tied, verdict.poor), Status.AMBIGUOUS)
    verdict.mark(verdict.poor[:, None] & ~_clear_of_misfit(likelihood, fit, scatter), Status.POOR_FIT)
    noise = misfit.noise / likelihood.snapshots * likelihood.knows_noise
    misfitting = scatter.fixed_left > (noise * spare * mean_square_limit(2 * spare, LIKELY))[:, None]
    level = noise + tolerated.mean / spare
    return verdict, likelihood.other_readings(fit, level, misfitting & (verdict.status == Status.OK) & ~checks.weak)


def _noise_share(likelihood: AnyLikelihood, fit: Fit, checks: Checks, tolerated: RealArray) -> RealArray:
    """How much of what was taken for noise is not the declared errors, which have their own part in the bar."""
    if likelihood.knows_noise:
        return np.where(checks.misfit.likely, 1, np.maximum(1 - tolerated / fit.cost, 0.5))
    return np.asarray(np.maximum(1 - tolerated / fit.cost, 0))


def _scatter_variance(likelihood: AnyLikelihood, fit: Fit, scatter: Scatter, tied: BoolArray) -> RealArray:
    """Scatter along a path's slope cannot be seen, since the fit takes it up. It is taken to be like that beside it."""
    level = scatter.fixed_level * student_factor(2 * scatter.directions) + scatter.level / likelihood.snapshots
    variance = fit.sensitivity * level  # the near field's parameters all take the level along its one axis
    # A neighbour with a share `s` of the power, `d` beams away, shows as a spread `s d^2` and pulls by `s d`. It
    # would have been counted beyond about a third of a beam. One beam's own neighbours are a whole beam away, and
    # then it is the path itself that may be off by the spread's root.
    spread = scatter.slope_level / (_APERTURE_MOMENT * fit.energy[..., None] + 1e-300)
    pull = np.where(tied[..., None], np.sqrt(spread), np.minimum(3 * spread, np.sqrt(spread)))
    variance[..., : likelihood.space.axes] += (pull * likelihood.space.beam_steps) ** 2
    return variance


def _clear_of_misfit(likelihood: AnyLikelihood, fit: Fit, scatter: Scatter) -> BoolArray:
    """Whether each path stands far above the scatter beside it, and explains more than a wrong model could by luck."""
    freedom = max((1 + likelihood.has_phases) * likelihood.spare_beams(fit) - fit.paths, 1)
    by_luck = 3 * scatter.fixed_left / freedom * ratio_limit(3, freedom, LIKELY / likelihood.beams)
    return np.asarray(fit.energy > np.maximum(_CLEAR_OF_SCATTER * scatter.level.mean(axis=2), by_luck))


def _one_beam_instead(
    likelihood: AnyLikelihood, fit: Fit, checks: Checks, scatter: Scatter, tied: BoolArray, poor: BoolArray
) -> BoolArray:
    """Whether a path may be nothing but one beam: a noisy one, or one that has lost its phase against the others.

    A path that is `tied` with a beam is often just a path on that beam's axis, so something else must speak against it.
    """
    energy, others = fit.energy, ~np.eye(fit.paths, dtype=bool)
    beside = likelihood.space.gaps(fit.parameters) < NEIGHBOUR_BEAMS
    peers = others & (beside | poor[:, None, None]) & (energy[:, None] > 0.1 * energy[..., None])
    in_company = tied & (peers & tied[:, None]).any(axis=2)
    # Beams in the wrong order leave the rest of a path in far beams, and less of it beside its own.
    shuffled = poor[:, None] & (energy - scatter.beam_energy < scatter.fixed_left / 3) & (scatter.beam_energy > 0)
    shuffled &= scatter.fixed_left > 3 * TOLERATED_MISFIT * energy
    shuffled |= np.take_along_axis(shuffled, energy.argmax(axis=1)[:, None], axis=1)
    # The array's errors can make a strong path on an axis fit that beam alone better than its own response.
    faint = energy < np.maximum(NOISIEST_BEAM * checks.misfit.noise, energy.max(axis=1))[:, None]
    return np.asarray(
        ((scatter.beam_lead < -BEAM_TIE) & faint)
        | may_be_one_beam(likelihood, fit, checks, scatter)
        | in_company
        | shuffled
    )
