import numpy as np
import pytest

from aodflow.dsp import AngleTracker, Ula
from aodflow.dsp.tracking.beam_planning import BeamPlanner, Sighting

TIMES = np.arange(600) * 0.01


def _follow(angles_at, std_at=lambda time: 0.05):
    tracker, rng = AngleTracker(), np.random.default_rng(0)
    for time in TIMES.tolist():
        angles, std = np.array(angles_at(time), float), std_at(time)
        tracks = tracker.update(time, (angles + std * rng.standard_normal(len(angles))).tolist(), [std] * len(angles))
        yield time, {track.id: track for track in tracks}


def test_a_track_has_the_angle_the_rate_and_an_honest_error():
    errors = [
        (tracks[1].aod_deg - 4 * time, tracks[1].angle_variance ** 0.5, tracks[1].rate_deg_s)
        for time, tracks in _follow(lambda time: [4 * time])
        if time > 1
    ]
    error, std, rate = np.array(errors).T
    assert np.std(error) < 0.7 * 0.05 and np.mean(np.abs(error) < 2 * std) > 0.92
    assert rate.mean() == pytest.approx(4, abs=0.1)


def test_each_estimate_counts_by_its_error_bar():
    noisy_half = lambda time: 2.0 if round(time * 100) % 2 and time > 0.1 else 0.02  # noqa: E731
    assert max(abs(tracks[1].aod_deg) for time, tracks in _follow(lambda _: [0], noisy_half) if time > 1) < 0.1


def test_birth_blockage_and_death():
    def angles(time):
        return [10] * (not 1 < time < 1.3 and time < 4) + [40] * bool(time > 2) + [-30] * (round(time * 100) == 50)

    ids = {round(time, 2): list(tracks) for time, tracks in _follow(angles)}
    assert [ids[time] for time in (0.0, 0.55, 1.2, 1.5, 3.0, 4.4, 4.6)] == [[], [1], [1], [1], [1, 2], [1, 2], [2]]


def test_paths_that_cross_as_one_estimate_keep_their_ids():
    def angles(time):
        up, down = -6 + 2 * time, 6 - 2 * time
        return [(up + down) / 2] if abs(up - down) < 0.4 else sorted([up, down])

    *_, (_, tracks) = _follow(angles, lambda _: 0.01)
    assert {name: round(track.aod_deg) for name, track in tracks.items()} == {1: 6, 2: -6}


def test_a_sharp_turn_keeps_the_id():
    assert {name for _, tracks in _follow(lambda time: [10 * abs(time - 3)], lambda _: 0.005) for name in tracks} == {1}


def test_the_planner_scans_narrows_holds_and_scans_again():
    planner, seen = BeamPlanner(Ula(), rescan_s=1.0, patience_s=0.05, lookahead_s=0.1), Sighting(20, 10, 0.01, 0)
    assert planner.plan(0.0, []) == ()
    ((low, high),) = narrow = planner.plan(0.1, [seen])
    assert 17 < low < 19 and 22 < high < 24
    assert planner.plan(0.2, [seen._replace(aod_deg=20.5)]) == narrow
    assert planner.plan(0.3, [seen._replace(aod_deg=22)])[0][1] > 24
    assert planner.plan(0.4, [seen._replace(unseen_s=0.06)]) == ()
    assert planner.plan(0.5, [seen]) == narrow
    assert planner.plan(1.6, [seen]) == ()
