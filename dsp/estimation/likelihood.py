"""What the search, the counting rule and the verdict ask of a likelihood.

Likelihoods differ only in what they know of a path's gain. Each holds a stack of windows of one length.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.thresholds import student_factor
from aodflow.dsp.model.tolerance import Tolerance
from aodflow.dsp.types import AnyArray, BoolArray, ComplexArray, IntArray, RealArray

MISFIT_MARGIN = 8.0
"""The strongest direction of an even misfit rarely has more than this times the mean."""
PRECISION_FLOOR = 1e-13
"""Power below this share of a window's total is rounding error."""
BESIDE_BEAMS = np.array([-3, -2.5, -2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2, 2.5, 3])
"""Where scatter is measured, in beams from a path."""

_FEWEST_SNAPSHOTS_THAT_SHOW_NOISE = 10
_FEW_BEAMS = 16

_Fit = TypeVar("_Fit", bound=Fit)


class Misfit(NamedTuple):
    """What a fit leaves beyond noise, each (fits,)."""

    likely: BoolArray
    certain: BoolArray
    power: RealArray
    """Zero unless `likely`."""
    noise: RealArray
    """The noise per beam, without that."""


class ErrorShapes(NamedTuple):
    """The covariances (fits, beams, beams) that errors of unit variance would leave in the data."""

    element: ComplexArray
    beam: ComplexArray


class Surroundings(NamedTuple):
    """What a fit leaves near each path, noise included. Levels are powers per direction.

    The first four are (fits, paths, axes), for what lies along each axis. The others are (fits, paths).
    """

    fixed_level: RealArray
    """Of what moves with the path's own gain, and so does not average out."""
    level: RealArray
    directions: RealArray
    """How many independent directions those two are means of."""
    slope_level: RealArray
    """Along the path's own slope, where paths too close to be resolved show."""
    fixed_left: RealArray
    """All that moves with the path's own gain, in any direction."""
    beam_energy: RealArray
    """What the best single beam explains in place of the path."""
    beam_signal: RealArray
    """The other paths' power in that beam."""


class Likelihood(ABC, Generic[_Fit]):
    """`windows` always means indices into the stack."""

    has_phases: bool
    """Whether a beam gives a complex number, or only a real one."""
    searches_misfits = True
    """Whether a misfit casts doubt on the place of every path, and not only on a weak one that is not proven."""

    def __init__(
        self, manifold: Manifold, count: int, snapshots: float, tolerance: Tolerance, fractional_bandwidth: float
    ) -> None:
        self.manifold, self.snapshots, self.tolerance = manifold, snapshots, tolerance
        self.fractional_bandwidth = fractional_bandwidth
        """The band that a window spans, over the carrier; zero if it is not known."""
        self.beams = manifold.codebook.beams
        self.space, self.parameters_per_path = manifold.space, manifold.parameters_per_path
        self.close_peaks: RealArray = np.zeros((0, self.space.axes))
        """Where other peaks may lie that a scan does not show, as offsets from a path."""
        self.windows = np.arange(count)
        self.declared_errors = self._declared_errors(tolerance) if tolerance.declared() else (None, None)
        """The tolerance as variances for the `error_shapes`; None where nothing is declared."""

    @abstractmethod
    def refine(self, windows: IntArray, start: RealArray) -> _Fit:
        """The nearest peak to the parameters `start` (fits, paths, parameters)."""

    @abstractmethod
    def gains(self, windows: IntArray, fixed: RealArray) -> RealArray:
        """What a path at each of the manifold's candidates would explain beside the `fixed` ones."""

    def scan(self, windows: IntArray, fixed: RealArray) -> tuple[RealArray, RealArray]:
        """At each point of the grid, the best of `gains` (fits, points), and its parameters along a further axis."""
        parameters = self.manifold.candidates[0]
        gains = self.gains(windows, fixed).reshape(len(windows), *parameters.shape[:2])
        if len(parameters) == 1:
            return gains[:, 0], np.broadcast_to(parameters, (len(windows), *parameters.shape[1:]))
        return gains.max(axis=1), parameters[gains.argmax(axis=1), np.arange(parameters.shape[1])]

    def closed_form(self, windows: IntArray, paths: int) -> RealArray | None:
        """Parameters to start from without a scan, if there is a way to find them."""
        return None

    def suggested_counts(self, most: int) -> IntArray:
        """For each window, how many paths to fit first."""
        return np.ones(len(self.windows), np.int64)

    def barely_suggested(self, counts: IntArray, most: int) -> BoolArray:
        """Whether the last of each window's `suggested_counts` rests on no more than noise now and then gives."""
        return np.zeros(len(counts), np.bool_)

    @property
    @abstractmethod
    def most_coherent_paths(self) -> int:
        """The most paths that leave enough of one snapshot over to check them."""

    @property
    def paths_hide_each_other(self) -> bool:
        """Whether there are so few dimensions that adding the best path may not bring a fit nearer the truth."""
        return self.beams <= _FEW_BEAMS

    def spare_beams(self, fit: _Fit) -> int:
        """The directions in which what moves with one path's gain can be left unexplained."""
        return self.beams - fit.paths

    def misfit_level(self, fit: _Fit, misfit: Misfit) -> RealArray:
        """(fits,): the misfit's power in each direction, where the weakest path has to stand out of it."""
        return misfit.power / self.spare_beams(fit)

    @property
    def knows_noise(self) -> bool:
        """Whether noise can be told from a misfit, so that a fit with no `misfit` has no more paths to find."""
        return self.snapshots >= _FEWEST_SNAPSHOTS_THAT_SHOW_NOISE

    @abstractmethod
    def freedom(self, fit: _Fit) -> RealArray | float:
        """The real degrees of freedom from which `fit.noise` was judged."""

    @abstractmethod
    def misfit(self, fit: _Fit) -> Misfit:
        """Whether what is left looks like noise."""

    @abstractmethod
    def noise_energy(self, fit: _Fit, found: int, chance: float) -> RealArray:
        """The energy (fits,) that `found` paths, fitted to noise, reach with this chance."""

    def explained(self, fit: _Fit) -> RealArray:
        """How much less the cost is than with no paths at all."""
        return fit.signal

    @abstractmethod
    def noise_power(self, fit: _Fit, misfit: Misfit) -> RealArray:
        """The noise per beam, for the SNR."""

    @abstractmethod
    def fixed_bound(self, fit: _Fit) -> RealArray:
        """The most of the cost that fixed errors can have caused: (fits,)."""

    @abstractmethod
    def span(self, fit: _Fit) -> ComplexArray:
        """Orthonormal columns (fits, beams, directions) for all that the fit can take up."""

    @abstractmethod
    def difference(self, larger: _Fit, smaller: _Fit) -> ComplexArray:
        """What the larger fit explains and the smaller does not, as columns (fits, beams, any)."""

    @abstractmethod
    def error_shapes(self, fit: _Fit) -> ErrorShapes:
        """How errors in the elements and in the beams would show, if the fit were the truth."""

    @staticmethod
    @abstractmethod
    def _declared_errors(given: Tolerance) -> tuple[float | None, float | None]:
        """For `declared_errors`."""

    @abstractmethod
    def error_variance(self, fit: _Fit) -> RealArray:
        """The variance of the parameters from the declared tolerance."""

    @abstractmethod
    def surroundings(self, fit: _Fit) -> Surroundings:
        """What is left beside each path."""

    def noise_allowance(self, fit: _Fit) -> RealArray:
        """By how much `fit.noise` must grow for 1.96 deviations to cover 95%, given how roughly it is known."""
        return student_factor(self.freedom(fit))

    def lost_phases(self, fit: _Fit, misfit: Misfit, failing: BoolArray) -> BoolArray:
        """(fits,): whether the likelihood needs a phase between the beams, and the data show that there is none.

        Where a fit is not `failing` in some other way, it need be tested only if it could hide that.
        """
        return np.zeros(len(fit), np.bool_)

    @abstractmethod
    def other_readings(self, fit: _Fit, noise_level: RealArray, misfitting: BoolArray) -> RealArray:
        """How many beams off each path is (fits, paths, axes), if its data fit better when read in another way.

        `noise_level` (fits,) is the fixed power per direction that needs no explanation. A path that leaves more is
        `misfitting`.
        """


AnyLikelihood = Likelihood[Any]


def known_sum(*values: float | None, variances: tuple[float, ...]) -> float | None:
    """The sum of `variances`, unless none of the tolerance's `values` behind them is declared."""
    return None if all(value is None for value in values) else sum(variances)


def squared(values: AnyArray) -> RealArray:
    """`abs(values)^2`."""
    return np.asarray(values.real**2 + values.imag**2)
