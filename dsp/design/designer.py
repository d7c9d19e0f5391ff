"""From uncertainty intervals to a codebook with its design record."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from aodflow.dsp.design import beams
from aodflow.dsp.design.alternating import PatternSynthesis
from aodflow.dsp.design.criteria import Scenes
from aodflow.dsp.design.phases import PhaseProblem, rounded, rounded_with_rotation
from aodflow.dsp.design.spec import Design
from aodflow.dsp.estimation.manifold import Manifold, independent_beams
from aodflow.dsp.estimation.power_likelihood import check_power_paths
from aodflow.dsp.files.validation import parse_table
from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.bounds import crb_deg
from aodflow.dsp.model.codebook import Codebook, check_size
from aodflow.dsp.model.shift_invariance import shift_matrix, sip_residual
from aodflow.dsp.types import ComplexArray, RealArray

Progress = Callable[[float], None]

_START_JITTERS = (0.01, 0.1, 0.3, 0.6)  # radians; symmetric beams are saddle points
_JUDGED_ROUNDS = 40
_POWER_DESIGN_SNR_DB = 0.0
# Above the stated SNR. Aiming at the last one straight away ends in a minimum that is worse at every SNR.
_UNBIASING_MARGINS_DB = (15, 20, 25, 30)


def design_codebook(
    intervals_deg: Iterable[Sequence[float]],
    method: str = "sum",
    *,
    array: Ula | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Codebook:
    """Design beams for paths within the intervals, given as (low, high) in degrees.

    `options` are the fields of `Design`. `array` takes the place of `elements`, `spacing` and `mirrored`,
    and may carry a calibration. `progress` is called with the share done, from 0 to 1.
    """
    settings = {"intervals_deg": [tuple(pair) for pair in intervals_deg], "method": method, **options}
    if array is not None:
        settings |= {"elements": array.elements, "spacing": array.spacing, "mirrored": array.mirrored}
    return build_codebook(parse_table(Design, settings, "design"), array, progress)


def build_codebook(design: Design, array: Ula | None = None, progress: Progress | None = None) -> Codebook:
    """The codebook that `design` describes, for `array` if that is calibrated."""
    array = array or Ula(design.elements, design.spacing, design.mirrored)
    array.warn_of_grating_lobes()
    return _Designer(design, array, progress or (lambda done: None)).run()


class _Designer:
    """Works on what leaves the array, `g * F`, as if the array were ideal; the gains come out at the end."""

    def __init__(self, design: Design, array: Ula, progress: Progress) -> None:
        self.design, self.array, self.progress = design, array, progress
        self.ideal = replace(array, gains=None)
        self.gains = array.element_gains[:, None]
        self.random = np.random.default_rng(design.seed)
        self.history: list[float] = []
        self.continuous_share = 0.4 if design.bits else 1.0
        self.baseline = self._baseline()
        self.scenes = self._scenes_at(design.snr_db)
        # Continuous phases can cancel ESPRIT's bias almost for free, so they aim above the stated SNR.
        self.problem = self._problem_at(design.snr_db + (0 if design.bits else 10))
        if design.method == "min-power-crb":
            # At a high SNR the bound would favour nulls, whose power does not say which side a path is on.
            self.problem = self._problem_at(min(design.snr_db, _POWER_DESIGN_SNR_DB))

    def _scenes_at(self, snr_db: float) -> Scenes:
        return Scenes(self.ideal, self.design.intervals_deg, self.baseline.shape[1], snr_db, self.design.snapshots)

    def _problem_at(self, snr_db: float) -> PhaseProblem:
        scenes = self._scenes_at(snr_db)
        criteria = {"min-crb": scenes.crb_criterion, "min-power-crb": scenes.power_criterion}
        criterion = criteria.get(self.design.method, scenes.esprit_criterion)
        return PhaseProblem(criterion, self.gains / math.sqrt(self.array.elements))

    def run(self) -> Codebook:
        method = self.design.method
        if method in ("sum", "dft"):
            weights = self._sendable(self.baseline)
        elif method in ("sum-diff", "esprit-oriented"):
            weights = self._sendable(self._synthesise())
        else:
            weights = np.exp(1j * self._minimise())
        if self.design.bits:
            weights = np.exp(1j * self._quantise(np.angle(weights), self.design.bits))
        unit = Codebook(weights, self.array).unit_weights
        codebook = Codebook(unit, self.array, self.design.intervals_deg)
        codebook.record = self._record(codebook)
        self.progress(1.0)
        return codebook

    def _angles(self, times: int = 1, more: int = 0) -> RealArray:
        counts = [
            times * count + more for count in self.design.beam_counts(partial(beams.default_beam_count, self.ideal))
        ]
        check_size(self.array.elements, sum(counts))
        return beams.beam_angles(self.ideal, self.design.intervals_deg, counts)

    def _baseline(self) -> ComplexArray:
        """The beams that the method starts from and that its pattern error refers to."""
        design = self.design
        if design.method == "dft":
            return beams.dft_beams(
                self.ideal, design.intervals_deg, design.beam_counts(lambda _: min(3, design.elements))
            )
        if design.method in ("sum-diff", "esprit-oriented"):
            return beams.sum_difference_beams(self.ideal, self._angles(), design.gamma)
        times = 2 if design.method in ("min-crb", "min-power-crb") and not design.beams else 1
        more = 1 if design.method == "min-esprit-error" and not design.beams else 0
        sums = beams.sum_beams(self.ideal, self._angles(times, more))
        if design.method == "min-power-crb":
            check_power_paths(Manifold(Codebook(sums, self.ideal)), 1)
        elif design.method != "sum":
            Manifold(Codebook(sums, self.ideal)).check_paths(1)
        return sums

    def _sendable(self, leaving: ComplexArray) -> ComplexArray:
        """The weights to set so that `leaving`, or its phases, leave the array."""
        turned = leaving * self.gains.conj()
        if self.design.phase_only:
            return np.asarray(np.exp(1j * np.angle(turned)))
        power = np.abs(self.gains) ** 2
        return np.asarray(turned / np.maximum(power, 0.01 * power.max()))  # a dead element gets no more power

    def _jittered(self, weights: ComplexArray, radians: float) -> ComplexArray:
        return np.asarray(weights * np.exp(1j * radians * self.random.standard_normal(weights.shape)))

    def _predicted(self, leaving: ComplexArray) -> float:
        return self.scenes.worst_esprit_deg(Codebook(leaving).unit_weights)

    def _synthesise(self) -> ComplexArray:
        design = self.design
        modulus, starts = np.abs(self.gains) if design.phase_only else None, [self.baseline]
        choosy = design.method == "esprit-oriented" and not design.literal and self.baseline.shape[1] > 2
        if choosy:
            # Where the paper's start leads to an ill-conditioned Lambda, close sum beams do not.
            close = beams.sum_beams(self.ideal, self._angles(times=2))
            starts += [close[:, : self.baseline.shape[1]]] if close.shape[1] >= self.baseline.shape[1] else []
        eta = design.eta if design.method == "esprit-oriented" else 0.0
        synthesis = PatternSynthesis(self.ideal, self.baseline, eta, modulus)
        judged = set(np.geomspace(1, design.rounds, _JUDGED_ROUNDS).round().astype(int).tolist())
        candidates = []
        for number, start in enumerate(starts):
            history: list[float] = []
            for done, (leaving, value) in enumerate(synthesis.iterates(start, design.rounds), 1):
                history.append(value)
                if choosy and done in judged:
                    candidates.append((leaving, history))
                self.progress(self.continuous_share * (number + done / design.rounds) / len(starts))
            candidates.append((leaving, history))
        if choosy:
            candidates.sort(key=lambda candidate: self._predicted(candidate[0]))
        leaving, self.history = candidates[0]
        return leaving

    def _minimise(self) -> RealArray:
        design, results = self.design, []
        margins_db = _UNBIASING_MARGINS_DB if design.method == "min-esprit-error" and not design.bits else ()
        stage_share = self.continuous_share / (len(_START_JITTERS) + len(margins_db))
        for stage, jitter in enumerate(_START_JITTERS, 1):
            start = np.angle(self._sendable(self._jittered(self.baseline, jitter)))
            results.append(self.problem.minimise(start, 2 * design.rounds))
            self.progress(stage * stage_share)
        phases, self.history = min(results, key=lambda result: result[1][-1])
        for stage, margin_db in enumerate(margins_db, len(results) + 1):
            phases, _ = self._problem_at(design.snr_db + margin_db).minimise(phases, 2 * design.rounds)
            self.progress(stage * stage_share)
        return phases

    def _quantise(self, phases: RealArray, bits: int) -> RealArray:
        design = self.design
        if design.method in ("sum", "dft", "sum-diff") or design.literal or phases.shape[1] < 3:
            plain_bound = self._worst_bound(Codebook(np.exp(1j * rounded(phases, bits)), self.array))

            def value(steps: RealArray) -> float:
                trial = Codebook(np.exp(1j * steps), self.array)
                return self._predicted(trial.effective_weights) if self._worst_bound(trial) <= plain_bound else np.inf

            return rounded_with_rotation(phases, bits, value)
        done = self.continuous_share
        return self.problem.quantise(phases, bits, lambda share: self.progress(done + (1 - done) * share))

    def _worst_bound(self, codebook: Codebook) -> float:
        if codebook.beams < 2:
            return np.inf
        design = self.design
        return max(float(crb_deg(codebook, at, design.snr_db, design.snapshots).max()) for at in self.scenes.angles)

    def _record(self, codebook: Codebook) -> dict[str, Any]:
        design, leaving = self.design, codebook.effective_weights
        worst_rmse = self.scenes.worst_esprit_deg(leaving) if independent_beams(leaving) > 2 else np.inf
        worst_crb = self._worst_bound(codebook)
        synthesis = PatternSynthesis(self.ideal, Codebook(self.baseline).unit_weights, 0.0, None)
        # A beam's overall phase is no part of its pattern.
        aligned = leaving * np.exp(1j * np.angle(np.sum(leaving.conj() * synthesis.baseline, axis=0)))
        sip_error = np.linalg.norm(sip_residual(leaving, shift_matrix(leaving))) ** 2 * codebook.elements
        record = design.model_dump(mode="json")
        if design.method == "min-power-crb":
            bounds = crb_deg(codebook, self.scenes.angles[0], design.snr_db, design.snapshots, "power")
            record["worst_power_crb_deg"] = float(bounds.max())
        return record | {
            "sip_error": float(sip_error),
            "pattern_error": synthesis.pattern_error(aligned) / synthesis.pattern_error(0 * aligned),
            "worst_rmse_deg": worst_rmse if math.isfinite(worst_rmse) else None,
            "worst_crb_deg": worst_crb if math.isfinite(worst_crb) else None,
            "objective": self.history,
        }
