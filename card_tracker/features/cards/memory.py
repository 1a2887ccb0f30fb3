"""What is remembered of one card between frames, and what is expected of it in the next."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from card_tracker.features.cards.bias import Bias
from card_tracker.features.cards.face import Face
from card_tracker.features.cards.shape import SAMPLES, Shape
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.geometry.shutter import exposed_points, row_delays
from card_tracker.native import compiled
from card_tracker.tables import Tracks

_UNKNOWN_SPEED = 1.5  # rays per second, for a card that has no track yet: 50 px a frame on a webcam
_KEPT_MISFIT = 0.9  # per frame; a wrong lens or a bent card persists, and noise must not


@dataclass(eq=False)
class Memory:
    """One card, as last seen."""

    key: int
    lock: int
    target: int
    stamp: float
    corners: np.ndarray  # (4,) rays
    place: np.ndarray  # the same, or where they are expected since
    sharpness: float  # variance of the optical blur, in square pixels
    score: float  # of its detection
    best_score: float = -np.inf
    striped: bool = False
    exposure: float = 0.008**2  # squared seconds, as its motion blur shows
    age: int = 0  # frames seen
    missed: int = 0  # frames since
    doubts: int = 0  # frames in a row in which a side of its outline was not where its print put it
    search_due: int = 2  # the age from which its outline may be searched for again, if it is suspect
    travel: float = 0.0  # pixels that its corners have moved, in all
    distance: float = np.inf  # metres from the camera
    quality: float = 0.0  # share of the outline and print that usually match
    printed: bool = False  # its print can hold it
    is_rigid: bool = False  # its proportions count in full, as a new card with a faint side may need
    drift: complex = 0j  # rays per second that its blur suggested when it was found
    smear: float = 0.0  # texels of motion blur
    first_smear: float = 0.0  # the same, when its print was learned
    judged_smear: float = 0.0  # and in the sharpest frame that bore its outline out
    view: np.ndarray | None = None
    face: Face | None = None
    border: np.ndarray | None = None  # (samples, 3) colour just inside the outline, over its mean brightness
    strange: np.ndarray = field(default_factory=lambda: np.zeros(SAMPLES, bool))  # where it last had another
    matching: np.ndarray | float = 0.0  # (cells,) how often each has agreed lately
    discord: float = 0.0  # mean square pixels between its sides and where its print puts them
    bias: Bias = field(default_factory=Bias)


@dataclass(eq=False)
class Expectation:
    """Where some cards should be now, one row each."""

    corners: np.ndarray  # (n, 4) rays
    rates: np.ndarray  # (n, 4) of the corners, in rays per second
    spread: np.ndarray  # (n,) one sigma of the corners, in pixels
    eye: np.ndarray  # (n, 3) the camera in the card's frame, in card units
    bend: np.ndarray  # (n,) pixels by which a rolling shutter bows the outline of a card that turns
    tracked: np.ndarray  # (n,) the estimator knows this card

    def take(self, rows: np.ndarray) -> Expectation:
        return Expectation(*(column[rows] for column in vars(self).values()))


def expect(camera: Camera, shape: Shape, cards: list[Memory], predicted: Tracks) -> Expectation:
    """Follow each card's track where it has one, and keep the misfit between its pose and its picture."""
    rows_by_label = {label: row for row, label in enumerate(predicted.labels)}
    rows = [rows_by_label.get((card.key, card.lock), -1) for card in cards]
    return _expect_from(camera, shape, cards, predicted, rows)


@compiled
def _expect_from(camera: Camera, shape: Shape, cards: list[Memory], predicted: Tracks, own: list[int]) -> Expectation:
    """`own` is each card's row in the tracks, or -1."""
    rows = np.array(own)
    tracked, last = rows >= 0, np.array([card.corners for card in cards])
    elapsed = predicted.stamp - np.array([card.stamp for card in cards])
    if tracked.all():
        pose, velocity = predicted.pose[rows], predicted.velocity[rows]
        acceleration, variance = predicted.acceleration[rows], predicted.velocity_covariance[rows].diagonal(0, 1, 2)
    else:
        pose = shape.pose(shape.homography(last))
        velocity, acceleration, variance = np.zeros((3, len(cards), 6))
        variance[:, :2] = (_UNKNOWN_SPEED * pose[:, 2, 3:]) ** 2
        known = rows[tracked]
        pose[tracked], velocity[tracked] = predicted.pose[known], predicted.velocity[known]
        acceleration[tracked] = predicted.acceleration[known]
        variance[tracked] = predicted.velocity_covariance[known].diagonal(0, 1, 2)

    lapse = elapsed[:, None]
    before = velocity - lapse * acceleration
    poses = np.array([pose, se3.perturb(pose, -lapse * (velocity + before) / 2)])
    now, then = rays_of(exposed_points(camera, poses, np.array([velocity, before]), shape.card.corners))
    depth = np.maximum(pose[:, 2, 3], 1e-3)
    rates = (now - then) / lapse + lapse / 2 * ((acceleration[:, 0] + 1j * acceleration[:, 1]) / depth)[:, None]
    if not tracked.all():
        rates += np.array([[card.drift * (not card.age)] for card in cards])
    spread = lens_of(camera).focal / depth * elapsed * np.sqrt(variance @ [1, 1, 0, 0, 0, shape.unit**2])
    eye = (pose[:, None, :3, 3] @ pose[:, :3, :3])[:, 0] / -shape.unit
    corners = now + np.where(tracked, _KEPT_MISFIT, 1.0)[:, None] * (last - then)
    bend = np.zeros(len(cards))
    if camera.readout_time:
        lag = np.ptp(row_delays(camera, corners), axis=1)
        bend = lag * np.abs(rates - rates.mean(1, keepdims=True)).max(1) * lens_of(camera).focal / 8
    return Expectation(corners, rates, spread, eye, bend, tracked)
