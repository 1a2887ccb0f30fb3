"""Made-up cards, pasted onto plain grounds: far quicker than the simulator, and independent of it."""

from functools import cache

import cv2
import numpy as np

from card_tracker import Camera, Tracker, load_targets
from card_tracker.geometry import se3
from card_tracker.simulation.motion import moving
from card_tracker.simulation.named import wallet_card

CAMERA = Camera(480, 360, np.array([[600, 0, 239.5], [0, 600, 179.5], [0, 0, 1.0]]), np.zeros(5))
GROUND = (60, 45, 40)


@cache
def face(holder, side=0, bank=1):
    return wallet_card(bank, holder)[side].picture


def pose(roll=0.0, x=0.0, depth=0.24, tilt=0.3):
    return moving([x, 0, depth, tilt, -tilt / 2, roll])(np.zeros(1))[0]


def photo(*cards, ground=GROUND, seed=0, size=(0.0856, 0.05398)):
    """Each card is a picture and its pose."""
    image = np.full((720, 960, 3), ground, np.float32)
    for picture, place in cards:
        height, width = picture.shape[:2]
        mask = np.zeros((height, width), np.uint8)
        mask[32:-32, 32:-32] = 1
        mask = (cv2.distanceTransform(1 - mask, cv2.DIST_L2, 0) <= 32).astype(np.float32)
        signs = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]])
        corners = CAMERA.project(se3.transform(place, np.column_stack([signs * size / 2, np.zeros(4)])))
        own = (signs * [1, -1] + 1) / 2 * [width, height] - 0.5
        homography = cv2.getPerspectiveTransform(own.astype(np.float32), (2 * corners + 0.5).astype(np.float32))
        alpha = cv2.warpPerspective(mask, homography, (960, 720))[..., None]
        laid = cv2.warpPerspective(cv2.blur(picture, (3, 3)), homography, (960, 720), borderMode=cv2.BORDER_REPLICATE)
        image += alpha * (laid - image)
    image = cv2.GaussianBlur(cv2.resize(image, (480, 360), interpolation=cv2.INTER_AREA), (0, 0), 0.6)
    return (image + np.random.default_rng(seed).normal(0, 1.5, (360, 480, 1))).clip(0, 255).astype(np.uint8)


def library(folder, cards, plain=True, keys=""):
    """`cards` maps names to their pictures."""
    lines = ["targets:", *["  - {name: card}"] * plain]
    for name, pictures in cards.items():
        for side, picture in enumerate(pictures):
            cv2.imwrite(str(folder / f"{name}{side}.bmp"), picture)
        files = ", ".join(f"{name}{side}.bmp" for side in range(len(pictures)))
        lines.append(f"  - {{name: {name}, count: 1, faces: [{files}]{keys}}}")
    (folder / "targets.yaml").write_text("\n".join(lines) + "\n")
    return folder / "targets.yaml"


def watch(path, images, camera=CAMERA):
    """For each image, the tracks that it shows by name."""
    tracker = Tracker(camera, load_targets(path))
    steps = (tracker.step(image, frame / 30) for frame, image in enumerate(images))
    return [{track.name: track for track in tracks if track.state == "tracking"} for tracks in steps]
