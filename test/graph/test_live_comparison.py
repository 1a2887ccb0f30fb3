from dataclasses import replace

import numpy as np
import pytest

from card_tracker import Track
from card_tracker.evaluation.alignment import Alignment
from card_tracker.graph.live_comparison import LiveComparison, Placement
from card_tracker.targets.card import Card


def track(name, x, state="tracking", target=None):
    pose = np.eye(4)
    pose[:3, 3] = x, 0, 1
    return Track(0, name, state, pose, np.eye(6), np.zeros(6), np.eye(6), np.zeros((4, 2)), target or Card())


def stream(comparison, times, **starts):
    """Bodies that move along x at 1 m/s."""
    for time in times:
        comparison.add_truth(time, {name: (start + time, 0, 1, 0, 0, 0, 1) for name, start in starts.items()})


def errors(comparison):
    return {(error.tag, error.name): pytest.approx(error.error[0], abs=1e-9) for error in comparison.errors()}


def test_tracks_wait_for_their_truth_which_is_interpolated_on_its_own_clock():
    comparison = LiveComparison(Placement(Alignment(time_offset=0.15)), keep=False)
    stream(comparison, np.arange(100, 110) / 100, card_0=0)

    comparison.add_tracks(1.005, [track("card_0", 1.157)], 0.0, "a")

    assert errors(comparison) == {}
    stream(comparison, np.arange(110, 120) / 100, card_0=0)
    assert errors(comparison) == {("a", "card_0"): 0.002}


def test_a_gap_is_never_bridged_and_coasting_is_not_judged():
    comparison = LiveComparison(Placement(Alignment()), keep=False)
    stream(comparison, [*np.arange(100, 120) / 100, *np.arange(125, 150) / 100], card_0=0)

    for stamp, state in ((1.22, "tracking"), (1.3, "coasting"), (1.4, "tracking")):
        comparison.add_tracks(stamp, [track("card_0", stamp, state)], 0.0, stamp)

    assert errors(comparison) == {(1.4, "card_0"): 0}
    assert comparison.unmatched == 1


def test_each_track_gets_the_nearest_body_of_its_own_kind():
    comparison = LiveComparison(Placement(Alignment()), keep=False)
    stream(comparison, [0.99, 1.0, 1.01], card_0=0, card_1=0.2, poker=0.201)

    comparison.add_tracks(1.0, [track("card_0", 1.201), track("card_1", 1.003), track("card_2", 1.1)], 0.0, "a")

    assert errors(comparison) == {("a", "card_0"): 0.001, ("a", "card_1"): 0.003}
    assert comparison.unmatched == 1


def test_without_the_cameras_place_there_are_no_errors_but_there_is_a_take():
    comparison = LiveComparison(Placement(None), keep=True)
    for _ in range(2):  # as a looping bag does
        stream(comparison, np.arange(100, 200) / 100, card_0=0)
        for stamp in (1.1, 1.9):
            comparison.add_tracks(stamp, [track("card_0", stamp)], 0.01, stamp)

    assert errors(comparison) == {}
    assert not comparison.knows_camera
    estimate, truth = comparison.takes()
    assert estimate.bodies["card_0"].times.tolist() == [1.1, 1.9]
    assert len(truth.bodies["card_0_truth"]) == 100


def test_memory_stays_bounded_without_a_report():
    comparison = LiveComparison(Placement(Alignment()), keep=False)

    stream(comparison, np.arange(1, 20_000) / 100, card_0=0)

    assert 1000 < len(comparison.takes()[1].bodies["card_0_truth"]) < 5000


@pytest.mark.parametrize(
    ("unstriped", "target", "turn"), [([], Card(), np.pi), (["card_0"], Card(), 0), ([], Card(stripe=False), 0)]
)
def test_a_half_turn_is_an_error_only_where_a_stripe_could_have_told(unstriped, target, turn):
    comparison = LiveComparison(Placement(Alignment()), True, unstriped)
    stream(comparison, [0.99, 1.0, 1.01], card_0=0)
    turned = track("card_0", 1.0, target=target)
    turned.pose[:2, :2] *= -1

    comparison.add_tracks(1.0, [turned], 0.0, "a")

    assert abs(comparison.errors()[0].error[5]) == pytest.approx(turn)
    assert comparison.takes()[0].bodies["card_0"].poses()[0, 0, 0] == pytest.approx(np.cos(turn))


def test_the_take_follows_the_bodies_when_names_change_hands():
    comparison = LiveComparison(Placement(Alignment()), keep=True)
    stream(comparison, np.arange(100, 130) / 100, card_0=0, card_1=0.5)

    for stamp, first, second in ((1.1, "card_0", "card_1"), (1.2, "card_1", "card_0")):
        places = {first: stamp, second: stamp + 0.5, "card_2": 9}
        tracks = [replace(track(name, x), id=hash((name, stamp))) for name, x in places.items()]
        comparison.add_tracks(stamp, tracks, 0.0, stamp)

    places = {name: card.positions[:, 0].tolist() for name, card in comparison.takes()[0].bodies.items()}
    assert places == {"card_0": [1.1, 1.2], "card_1": [1.6, 1.7], "card_2_without_truth": [9, 9]}
