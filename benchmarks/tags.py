"""The same scenes with a printed tag on every card, for the trackers that need one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from card_tracker.simulation import Scene, faces
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.stage import ID1

DICTIONARY = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
_SIDE = faces.HEIGHT * 8 // 10  # texels: the largest black square that leaves its one cell of white all round
_INK, _PAPER = 30, 238
# The black square's corners in the card's frame: top left, top right, bottom right, bottom left.
CORNERS = ID1.corners * [_SIDE / faces.WIDTH, _SIDE / faces.HEIGHT, 0]


def tagged(scene: Scene) -> Scene:
    """Each card is white, with its own number as a tag36h11 on both sides. A tag says which way is up."""
    prints = [Texture(partial(_face, number)) for number in range(len(scene.cards))]
    cards = [replace(card, front=face, back=face) for card, face in zip(scene.cards, prints, strict=True)]
    return replace(scene, cards=tuple(cards), striped=tuple(prints))


def _face(number: int) -> np.ndarray:
    face = np.full((faces.HEIGHT, faces.WIDTH, 3), _PAPER, np.uint8)
    top, left = (faces.HEIGHT - _SIDE) // 2, (faces.WIDTH - _SIDE) // 2
    face[top : top + _SIDE, left : left + _SIDE][cv2.aruco.generateImageMarker(DICTIONARY, number, _SIDE) == 0] = _INK
    return face
