"""LEDs that are lit one at a time, through `Tracker`, on images that the simulator did not draw."""

import numpy as np
import pytest
from lights import CAMERA, as_key, draw, errors, project

from card_tracker import Tracker
from card_tracker.errors import InputError
from card_tracker.geometry import se3
from card_tracker.simulation.leds import BEACONS, SCHEDULE, carried, orbit
from card_tracker.targets.beacons import Beacons

SQUARE = np.array(BEACONS) / 1000
RING = tuple(range(8))
EPOCH = 1.7e9
BACK = se3.make_pose(np.eye(3), np.array([0, -0.08, 0.25]))  # so that this camera sees them all


def circling(speed=np.pi / 2):
    return lambda times: BACK @ orbit(1.0, speed)(times)


def scheduled(points=SQUARE, **keys):
    return Tracker(CAMERA, [Beacons(points=as_key(points), **{"schedule": SCHEDULE, "rate": 90.0} | keys)])


def play(tracker, lit, frames=100, motion=None, rate=90, noise=0.0, points=SQUARE, extra=lambda pose: []):
    """Each frame's track or None, and the errors of the camera's pose. `lit` takes a frame's number to an LED or -1."""
    rng, tracks, found = np.random.default_rng(0), [], []
    for frame, pose in enumerate((motion or circling())(np.arange(frames) / rate)):
        led = lit(frame)
        pixels = [*project(pose, points)[led : led + 1] + rng.normal(0, noise, 2), *extra(pose)]
        tracks.append(next(iter(tracker.step(draw(pixels, reach=7), EPOCH + frame / rate)), None))
        found.append(errors(se3.invert(tracks[-1].pose), se3.invert(pose)) if tracks[-1] else (np.inf, np.inf))
    return tracks, np.array(found)


def from_step(first):
    return lambda frame: SCHEDULE[(frame + first) % 8]


@pytest.mark.parametrize("first", range(8))
def test_it_starts_from_any_step_with_no_pose(first):
    tracks, found = play(scheduled(), from_step(first), 26)
    assert tracks[-1].name == "world"
    assert (found[-4:] < (3, 0.5)).all()


@pytest.mark.parametrize(("kind", "limits"), [("egomotion", (3, 0.5)), ("ekf", (10, 1))])
def test_one_noisy_sighting_a_frame_is_enough(kind, limits):
    tracks, found = play(scheduled(filter=kind), from_step(2), 200, noise=1.0)
    assert (np.median(found[90:], axis=0) < limits).all()
    misses = se3.difference(np.array([t.pose for t in tracks[90:]]), circling()(np.arange(90, 200) / 90))
    assert (
        0.3 < np.median([m @ np.linalg.solve(t.covariance, m) for m, t in zip(misses, tracks[90:], strict=True)]) < 12
    )


def test_the_velocity_is_that_of_the_worlds_origin():
    tracks, _ = play(scheduled(), from_step(0), 60)
    before, after = circling()(59 / 90 + np.array([-1e-4, 1e-4]))
    assert tracks[-1].velocity == pytest.approx(se3.difference(after, before) / 2e-4, abs=0.01)


def test_missed_sightings_lamps_and_stray_flashes():
    rng, lamps = np.random.default_rng(1), np.array([[0.06, 0.1, 0.0], [0.2, 0.3, 0.05]])

    def others(pose):
        return [*project(pose, lamps), *rng.uniform(0, 480, (int(rng.random() < 0.2), 2))]

    tracks, found = play(scheduled(), lambda n: from_step(5)(n) if rng.random() > 0.3 else -1, 150, extra=others)
    assert {(track.id, track.state) for track in tracks[60:]} == {(0, "tracking"), (0, "coasting")}
    assert (found[60:] < (3, 0.5)).all()


def test_a_slip_costs_no_accuracy():
    tracks, found = play(scheduled(), lambda frame: from_step(3 * (frame // 40))(frame), 130, noise=0.2)
    assert sum(track.state == "coasting" for track in tracks[30:]) <= 3
    assert (found[30:] < (3, 0.5)).all()


def test_it_is_lost_in_the_dark_and_starts_again():
    def moved(times):
        return circling()(times + 2 * (times > 1))

    tracks, found = play(scheduled(), lambda n: -1 if 40 < n < 100 else from_step(n // 100)(n), 150, moved)
    assert tracks[45].state == "coasting" and tracks[99] is None
    assert (found[135:] < (3, 0.5)).all()


def test_a_quarter_turn_that_only_the_schedule_shows_is_noticed():
    def turned(times):  # the square looks the same
        return circling()(times + (times > 0.5))

    _, found = play(scheduled(), from_step(0), 110, turned)
    assert (found[95:] < (3, 0.5)).all()


def test_two_leds_alone_give_no_pose():
    tracks, _ = play(scheduled(), lambda n: led if (led := from_step(0)(n)) < 2 or n < 40 else -1, 190)
    assert tracks[39] and not tracks[-1]


def test_a_free_running_controller_and_a_slower_schedule():
    _, found = play(scheduled(rate=12.0), lambda n: from_step(1)(int(n * 12.1 / 30)), 90, circling(0.3), rate=30)
    assert (found[50:] < (3, 0.5)).all()


def test_a_start_across_a_wide_turn_when_most_frames_are_dropped():
    tracks, found = play(scheduled(), lambda n: from_step(0)(9 * n), 32, rate=10)
    assert all(tracks[22:])
    assert (np.median(found[22:], axis=0) < (3, 0.5)).all()


def test_a_camera_in_the_hand_far_from_the_worlds_origin():
    offset, hand = se3.make_pose(np.eye(3), np.array([30.0, -20, 5])), carried(np.random.default_rng(1))
    points = se3.transform(offset, SQUARE)
    _, found = play(scheduled(points), from_step(0), 150, lambda t: BACK @ hand(t) @ se3.invert(offset), points=points)
    assert (np.median(found[30:], axis=0) < (5, 0.5)).all() and (found[30:] < (30, 3)).all()


@pytest.mark.parametrize(
    ("order", "late", "offset"), [(RING, 0, 0), (RING, 6, 0), (SCHEDULE, 0, 1 / 90)], ids=["prompt", "late", "mistimed"]
)
def test_announcements(order, late, offset):
    tracker = scheduled(schedule=(), rate=0.0)

    def lit(frame):
        if frame >= late:
            tracker.announce("world", order[(frame - late) % 8], EPOCH + (frame - late) / 90 + offset)
        return order[frame % 8]

    tracks, found = play(tracker, lit, 60)
    assert all(track.state == "tracking" for track in tracks[40:])
    assert (found[40:] < (3, 0.5)).all()


def test_a_bad_announcement_is_refused():
    tracker = scheduled(schedule=(), rate=0.0)
    for led, stamp in ((8, 0.0), (-2, 0.0), (1.5, 0.0), ("3", 0.0), (3, np.nan), (3, None)):
        with pytest.raises(InputError, match="from 0 to 7"):
            tracker.announce("world", led, stamp)
    for other, name in ((tracker, "room"), (scheduled(), "world")):
        with pytest.raises(InputError, match="takes no announcements"):
            other.announce(name, 0, 0.0)


@pytest.mark.parametrize(
    ("keys", "lit", "cause"),
    [
        ({"schedule": (), "rate": 0.0}, from_step(0), "no LED was announced on card_tracker/world/lit"),
        ({"rate": 20.0}, lambda _: -1, "Nothing flashes"),
        ({"rate": 20.0}, lambda n: (0, 1, 5, 2, 7, 6, 4)[n % 7], "fit no pose"),
    ],
)
def test_the_log_says_once_why_there_is_no_pose(keys, lit, cause, caplog):
    tracks, _ = play(scheduled(**keys), lit, 66, circling(0.1), rate=20)
    assert not any(tracks)
    assert [cause in record.getMessage() for record in caplog.records] == [True]
