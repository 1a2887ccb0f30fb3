"""A camera and an outside sensor in numbers alone: noisy corners, and noisy poses in frames of their own."""

from dataclasses import replace

import numpy as np

from card_tracker import Camera, Settings
from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.estimation.fusion.sensor import OutsidePose, Sensor
from card_tracker.estimation.fusion.stage import FusingEstimator
from card_tracker.geometry import se3
from card_tracker.geometry.constraints import point_constraints
from card_tracker.geometry.lens import rays_of
from card_tracker.tables import SHARED_ERRORS, Features
from card_tracker.targets.card import Card

FOCAL, RATE, CARD = 1000.0, 30, Card()
CAMERA = Camera(1280, 720, [FOCAL, 0, 640, 0, FOCAL, 360, 0, 0, 1])
SIGMA = np.repeat([3e-4, 2e-3], 3)


def pose(position, turn):
    return se3.make_pose(se3.rotation_from_vector(np.array(turn, float)), np.array(position, float))


SENSOR_POSE, BODY_POSE = pose([0.8, -0.3, 1.1], [0.4, 2.0, -0.7]), pose([0.03, -0.02, 0.05], [1.0, 0.3, -2.0])
GIVEN = Mount(SENSOR_POSE, BODY_POSE)


def waving(time):
    place = [0.08 * np.sin(2 * time), 0.04 * np.cos(1.3 * time), 0.45 + 0.05 * np.sin(1.7 * time)]
    turn = [0.6 + 0.3 * np.sin(2.3 * time), 0.4 * np.sin(1.5 * time), 0.5 * np.sin(time)]
    return pose(place, turn) @ np.diag([1.0, -1, -1, 1])


def sure(count, confirmed=True):
    """The last two columns of `Features`."""
    return np.ones(count), np.full(count, confirmed, np.uint8)


def seen(stamp, truth, key=7, scale=1.0):
    """The corners of a card. A `scale` other than 1 is an error of the focal length."""
    rng = np.random.default_rng(round(stamp * RATE))
    rays = scale * rays_of(se3.transform(truth[None], CARD.corners)) + rng.normal(0, 0.05 / FOCAL, (1, 4, 2)) @ [1, 1j]
    point, line = point_constraints(CARD.corners[None], rays, FOCAL)
    weight, shared = np.full((1, 8), 20.0), np.zeros((1, 8, SHARED_ERRORS), np.float32)
    return Features(
        stamp, *np.array([[key], [0], [0]], np.uint32), truth[None], point, line, weight, 0 * weight, shared, *sure(1)
    )


def outside_poses(motion=waving, seconds=3.0, rate=40.0, on_camera=False, sigma=SIGMA, body=BODY_POSE):
    rng, poses = np.random.default_rng(1), []
    for stamp in np.arange(0.004, seconds, 1 / rate).tolist():
        carrier = se3.invert(motion(stamp)) if on_camera else motion(stamp)
        noisy = se3.perturb(se3.invert(SENSOR_POSE) @ carrier @ body, sigma * rng.normal(size=6))
        poses.append(OutsidePose(stamp, noisy, np.diag(sigma**2)))
    return poses


class Rig:
    """`play` gives each frame's tracks. A pose arrives `late` seconds after its stamp, or as a function says."""

    def __init__(self, mount=GIVEN, on_camera=False, number=0, **settings):
        self.sensor = Sensor(0, number, on_camera, mount)
        self.stage = FusingEstimator(CAMERA, [CARD], replace(Settings(), **settings), [self.sensor])

    def play(self, poses, frames=90, late=0.1, view=lambda stamp: seen(stamp, waving(stamp))):
        arrivals = [heard.stamp + (late(heard) if callable(late) else late) for heard in poses]
        queue, tracks = sorted(zip(arrivals, range(len(poses)), strict=True)), []
        for stamp in (index / RATE for index in range(frames)):
            while queue and queue[0][0] <= stamp:
                self.sensor.hear(poses[queue.pop(0)[1]])
            tracks.append(self.stage.update(view(stamp) or Features.empty(stamp)))
        return tracks


def errors(tracks, motion=waving):
    return np.array([se3.difference(each.pose[0], motion(each.stamp)) for each in tracks])


def nees(tracks, motion=waving):
    pairs = zip(errors(tracks, motion), tracks, strict=True)
    return np.array([error @ np.linalg.solve(each.covariance[0], error) for error, each in pairs])
