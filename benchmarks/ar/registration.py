"""How far the drawn dots of a virtual picture are from where OpenCV projects them at the true pose."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import cv2
import numpy as np

from benchmarks.ar.props import DOTS, alpha_of, picture, track_of
from benchmarks.report import Report, figure_text
from card_tracker import Camera, Track, Tracker
from card_tracker.geometry import se3
from card_tracker.rendering.augment import Augmenter
from card_tracker.rendering.batches import Painter
from card_tracker.rendering.software import SoftwarePainter
from card_tracker.simulation import Scene, make_scene
from card_tracker.simulation.motion import moving, sway
from card_tracker.simulation.stage import ID1

_LENSES = {"handheld": "Webcam", "wide": "Wide, rational", "fisheye": "Fisheye"}
_PLACES = ((0.5, 0.5), (0.11, 0.17), (0.89, 0.17), (0.11, 0.83), (0.89, 0.83))  # of the image
_RIMS = {"dark": 0.03, "white": 0.75}
_HEIGHTS = (0.0, 0.03)  # metres above the card
_FRAMES, _SETTLED = 16, (11, 15)


def run(report: Report) -> None:
    rows = []
    for (name, lens), (rim, light) in product(_LENSES.items(), _RIMS.items()):
        scene = _cornered(name, report.seeds[0], light)
        tracker, true, simple = Tracker(scene.camera), [], []
        tracked: dict[float, list[float]] = {height: [] for height in _HEIGHTS}
        for index, (image, stamp) in enumerate(scene.frames(_FRAMES)):
            tracks = tracker.step(image, stamp)
            for pose in scene.poses(stamp).values() if index in _SETTLED else ():
                true += [*misses(scene.camera, track_of(ID1, pose), pose, _HEIGHTS[1])]
                simple += [*misses(scene.camera, track_of(ID1, pose), pose, _HEIGHTS[1], SoftwarePainter())]
                for track in (track for track in tracks if np.linalg.norm(track.pose[:3, 3] - pose[:3, 3]) < 0.03):
                    for height, found in tracked.items():
                        found += [*misses(scene.camera, track, pose, height)]
        figures = [f"{figure_text(np.median(v))} / {figure_text(max(v))}" for v in (true, simple, *tracked.values())]
        rows.append([lens, rim, *figures, f"{len(tracks)} of {len(_PLACES)}"])
    header = [
        "Lens",
        "Card's rim",
        "True pose",
        "True pose, no OpenGL",
        "Tracked, on the card",
        "Tracked, 30 mm up",
        "Cards tracked",
    ]
    report.table("ar_registration", header, rows, "Median / worst error of a dot, in pixels at 720p.")


def misses(
    camera: Camera, track: Track, true_pose: np.ndarray, height: float, painter: Painter | None = None
) -> list[float]:
    """The distance in pixels from each dot's true place to the middle of what was drawn near it."""
    target = replace(ID1, model=picture(dotted=True), model_pose=(0, 0, height, 0, 0, 0, 1))
    alpha = alpha_of(Augmenter(camera, painter).layers(None, [replace(track, target=target)]), camera)
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    points = se3.transform(true_pose, np.add(DOTS, [0, 0, height]))[:, None]
    places = project(points, np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[0][:, 0]
    reach = int(np.sort(np.linalg.norm(places - places[:, None], axis=2))[:, 1].min() / 2.2)
    found = []
    for x, y in places[((places > reach + 1) & (places < np.array(alpha.shape[::-1]) - reach - 1)).all(1)]:
        left, top = round(x) - reach, round(y) - reach
        moments = cv2.moments(alpha[top : top + 2 * reach + 1, left : left + 2 * reach + 1])
        middle = np.array([moments["m10"], moments["m01"]]) / max(moments["m00"], 1e-9)
        found.append(float(np.hypot(left + middle[0] - x, top + middle[1] - y)))
    return found


def _cornered(name: str, seed: int, rim: float) -> Scene:
    """A hand-held card in the middle of the image, and one in each corner."""
    scene, rng = make_scene(name, seed), np.random.default_rng(seed)
    camera, cards = scene.camera, []
    for place in _PLACES:
        x, y, _ = camera.unproject(np.multiply(place, [camera.width, camera.height]))
        centre = [x, y, 0.00045 * camera.matrix[0, 0] / np.hypot(1, np.hypot(x, y)) ** (name == "fisheye"), 0.4, 0.3, 0]
        motion = moving(centre, sway(rng, [0.01, 0.01, 0.01, 0.15, 0.15, 0.2]))
        cards.append(replace(scene.cards[0], motion=motion, rim=np.full(3, rim)))
    return replace(scene, cards=tuple(cards))
