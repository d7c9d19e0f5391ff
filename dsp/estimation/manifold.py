"""What estimators precompute for a codebook. They work in phase steps between elements, not in degrees."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.response import Response
from aodflow.dsp.model.shift_invariance import edge_projector, shift_matrix
from aodflow.dsp.model.wavefront import positions
from aodflow.dsp.types import AnyArray, BoolArray, ComplexArray, IntArray, RealArray

NEIGHBOUR_BEAMS = 2.5
"""Paths closer than this many beams share their main lobes' slopes, and so each other's errors."""

_TAYLOR_TERMS = 16  # exact to double precision with two nodes per element
_SCAN_POINTS_PER_ELEMENT = 8
_MOST_CURVATURES = 24
_MOST_CANDIDATE_VALUES = 2**25
_LIT_SHARE = 0.1  # of the strongest gain; the first sidelobe of a beam is at 0.047


def wrapped(steps: RealArray) -> RealArray:
    """Phases brought into -pi to pi."""
    return np.asarray(steps - 2 * np.pi * np.rint(steps / (2 * np.pi)))


def gaps_between(steps: RealArray) -> RealArray:
    """The distances (..., paths, paths) between steps (..., paths); a path is far from itself."""
    gaps, paths = np.abs(wrapped(steps[..., :, None] - steps[..., None, :])), np.arange(steps.shape[-1])
    gaps[..., paths, paths] = 1e3
    return np.asarray(gaps)


def independent_beams(weights: ComplexArray) -> int:
    """The rank of `F`, to the precision in which users store it."""
    return int(np.linalg.matrix_rank(weights, rtol=1e-7))


class Manifold:
    """The beamspace response of one codebook over all phase steps, and with `near_field` over ranges too."""

    def __init__(self, codebook: Codebook, near_field: bool = False) -> None:
        self.codebook, self.near_field = codebook, near_field
        self.response = Response(codebook)
        self.parameters_per_path = 3 if near_field else 1
        self.weights = codebook.effective_weights
        self.endfire = abs(codebook.array.endfire_step)
        self.beam_step = 2 * math.pi / codebook.elements
        """From a beam's peak to its first null."""
        self.independent_beams = independent_beams(self.weights)
        self.most_paths = self.independent_beams - 2

        shift = shift_matrix(self.weights)
        self.projector = edge_projector(self.weights, shift)
        self.projected_shift = self.projector @ shift.T

        points = max(256, _SCAN_POINTS_PER_ELEMENT * codebook.elements)
        self.grid: RealArray = 2 * np.pi * (np.arange(points) / points - 0.5)
        self.grid_response: ComplexArray = np.fft.fftshift(
            np.fft.ifft(self.weights, points, axis=0, norm="forward"), axes=0
        )
        self.grid_gain: RealArray = np.sum(np.abs(self.grid_response) ** 2, axis=1)
        self.visible = np.abs(self.grid) <= self.endfire + np.pi / points
        # Half a beam beyond an interval, the beam at its end still sees a path well.
        self._spans = [
            (ends.mean(), np.ptp(ends) / 2 + max(self.beam_step / 2, 2 * np.pi / points))
            for ends in map(codebook.array.phase_step, codebook.intervals_deg)
        ]
        self.covered = self.visible & (self.grid_gain >= _LIT_SHARE * self.grid_gain[self.visible].max())
        if self._spans:
            near = [np.abs(wrapped(self.grid - centre)) <= reach for centre, reach in self._spans]
            self.covered = self.visible & np.any(near, axis=0)

    def check_paths(self, paths: int) -> None:
        """Raise an `InputError` unless the codebook can resolve this many paths."""
        if paths < 1:
            raise InputError(f"the number of paths must be 1 or more, not {paths}; leave it out to count them")
        if paths > self.most_paths:
            beams = self.codebook.beams
            independent = "" if self.independent_beams == beams else f" ({self.independent_beams} independent)"
            raise InputError(
                f"the codebook has {beams} beams{independent}, too few for {paths} path(s): ESPRIT gives up two "
                f"beams to the array's edges, so it needs at least {paths + 2}; "
                "design with more beams (--beams) or ask for fewer paths"
            )

    def stack(self, covariances: ArrayLike) -> tuple[ComplexArray, tuple[int, ...]]:
        """Covariances (..., beams, beams) as a plain stack (windows, beams, beams), and the shape (...)."""
        matrices = np.require(covariances, np.complex128, ["C", "A", "W"])
        beams = self.codebook.beams
        if matrices.shape[-2:] != (beams, beams):
            raise InputError(
                f"the covariances have shape {matrices.shape} but the codebook has {beams} beams; "
                "use the codebook that was transmitted"
            )
        return matrices.reshape(-1, beams, beams), matrices.shape[:-2]

    def covers(self, steps: RealArray) -> BoolArray:
        """Whether each step is in the intervals or, for a codebook with none, in a main lobe."""
        return np.asarray(self.covered[self._nearest_point(steps)])

    def _nearest_point(self, steps: RealArray) -> IntArray:
        points = len(self.grid)
        return np.asarray(np.rint(steps * (points / (2 * np.pi)) + points / 2).astype(np.int64) % points)

    def unwrap(self, steps: RealArray, std: RealArray) -> tuple[RealArray, BoolArray]:
        """Choose among the grating lobes of each step, and say where the choice is open.

        The intervals decide if they can; otherwise the lobe nearest broadside is taken.
        """
        steps = wrapped(steps)
        slack = np.minimum(4 * std, self.beam_step)
        if self.endfire + slack.max(initial=0) < 2 * np.pi - np.abs(steps).max(initial=0):
            return steps, np.zeros(steps.shape, np.bool_)
        most = math.ceil(self.endfire / (2 * np.pi) + 0.5)
        lobes = steps[..., None] + 2 * np.pi * np.arange(-most, most + 1)
        possible = np.abs(lobes) <= np.maximum(self.endfire + slack, np.abs(steps))[..., None]
        expected = np.zeros(lobes.shape, np.bool_)
        for centre, reach in self._spans:
            expected |= possible & (np.abs(lobes - centre) <= reach)
        choices = np.where(expected.any(axis=-1, keepdims=True), expected, possible)
        nearest = np.where(choices, np.abs(lobes), np.inf).argmin(axis=-1)
        return np.take_along_axis(lobes, nearest[..., None], -1)[..., 0], choices.sum(axis=-1) > 1

    @cached_property
    def taylor(self) -> RealArray:
        """The response's power series about `2 elements` nodes: (nodes, terms, beams x [real, imaginary]).

        The phase reference is the array's centre, which halves the range that the series must cover.
        """
        elements, beams = self.weights.shape
        table = np.empty((2 * elements, _TAYLOR_TERMS, beams), np.complex128)
        term = self.weights
        for order in range(_TAYLOR_TERMS):
            table[:, order] = np.fft.ifft(term, 2 * elements, axis=0, norm="forward")
            term = term * (1j * positions(elements) / (order + 1))[:, None]
        return table.view(np.float64)

    @cached_property
    def covered_scan(self) -> tuple[RealArray, RealArray]:
        """Every other covered grid point: its step, and its unit response as (real/imaginary, beams, points)."""
        kept = np.flatnonzero(self.covered & (self.grid_gain > 0))[::2]
        unit = (self.grid_response[kept] / np.sqrt(self.grid_gain[kept, None])).T
        return self.grid[kept], np.ascontiguousarray([unit.real, unit.imag])

    @cached_property
    def gram(self) -> ComplexArray:
        """`F^T conj(F)`: the covariance between beams that independent errors of the elements cause."""
        return self.weights.T @ self.weights.conj()

    @cached_property
    def neighbours(self) -> BoolArray:
        """(beams, beams): which two beams overlap, so that a path between them lights both."""
        patterns = np.abs(self.grid_response[self.visible]) ** 2
        patterns /= np.linalg.norm(patterns, axis=0) + 1e-300
        return np.asarray((patterns.T @ patterns > 0.1) & ~np.eye(self.codebook.beams, dtype=bool))

    @cached_property
    def strides(self) -> RealArray:
        """For each parameter, the change over which the response is roughly linear."""
        edge = self.codebook.elements / 2
        return np.array([self.beam_step / 2, 3 / (self.endfire * edge**2), 0.3 / edge])[: self.parameters_per_path]

    @cached_property
    def limits(self) -> RealArray:
        """The greatest size of each parameter. Steps have none where they wrap round before endfire."""
        elements, step = self.codebook.elements, self.endfire if self.endfire < np.pi * (1 - 1e-9) else np.inf
        return np.array([step, 1 / elements, 1 / elements])[: self.parameters_per_path]

    def focused(self, steps: RealArray) -> RealArray:
        """Parameters (ranges, ..., parameters) at these steps (...), from far away down to the array's length."""
        if not self.near_field:
            return steps[None, ..., None]
        curvatures = np.arange(0, self.limits[1], self.strides[1])[:_MOST_CURVATURES]
        lobes = self.unwrap(steps, np.zeros_like(steps))[0]
        return np.stack(np.broadcast_arrays(lobes, curvatures.reshape(-1, *[1] * steps.ndim), 0.0), axis=-1)

    @cached_property
    def candidates(self) -> tuple[RealArray, ComplexArray]:
        """Where a scan looks: parameters (ranges, grid, parameters), and responses (ranges x grid, beams)."""
        parameters = self.focused(self.grid)
        if not self.near_field:
            return parameters, self.grid_response
        if parameters[..., 0].size * self.codebook.beams > _MOST_CANDIDATE_VALUES:
            raise InputError("the codebook is too large for a near-field search; use fewer beams")
        return parameters, np.concatenate([self.response.at(each) for each in parameters])

    @cached_property
    def covered_candidates(self) -> tuple[RealArray, ComplexArray]:
        """The candidates within the beams: their parameters, and their responses at unit size (points, beams)."""
        parameters, responses = self.candidates
        kept = np.tile(self.covered, len(parameters))
        return parameters[:, self.covered].reshape(kept.sum(), -1), unit_rows(responses[kept])

    def outside_likeness(self, steps: RealArray) -> RealArray:
        """The largest share of a path at each step that one far from it, and outside the beams, could explain.

        It is 1 for a step that is itself outside.
        """
        return np.asarray(self._outside_likeness[self._nearest_point(steps)])

    @cached_property
    def _outside_likeness(self) -> RealArray:
        likeness, outside = np.ones(len(self.grid)), self.visible & ~self.covered
        unit = unit_rows(self.grid_response)
        for points in np.array_split(np.flatnonzero(self.covered), len(self.grid) // 512 + 1):
            distant = np.abs(wrapped(self.grid[points, None] - self.grid[outside])) > self.beam_step
            likeness[points] = np.max(distant * np.abs(unit[points] @ unit[outside].conj().T) ** 2, axis=1, initial=0)
        return likeness


def unit_rows(responses: AnyArray) -> ComplexArray:
    """Each vector along the last axis, at unit size."""
    return np.asarray(responses / (np.linalg.norm(responses, axis=-1, keepdims=True) + 1e-100))


@lru_cache(maxsize=8)
def manifold_of(codebook: Codebook, near_field: bool = False) -> Manifold:
    """The codebook's manifold, kept for the few codebooks used last."""
    return Manifold(codebook, near_field)
