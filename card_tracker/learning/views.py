"""Finds the one card in a photo, a scan or a film, and cuts it out square on."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from card_tracker.calibration.focal import plane_homographies
from card_tracker.errors import InputError
from card_tracker.features import overlap
from card_tracker.features.image.filters import LIGHT, rectify, resized, span
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of
from card_tracker.settings import Settings
from card_tracker.targets.card import Card
from card_tracker.targets.faces import LONGEST, face_size
from card_tracker.tracker import Tracker, confirmed_features

_WORKING = 1280  # pixels along the longer side of the image in which the card is found
_FOCAL = 0.85  # of the longer side, if unknown: between a webcam's and a phone's. The outline needs none.
_STILL_FRAMES = 4, 10  # for which a photo is shown: for its outline to be judged again, and at most
_DOMINANT = 2.0  # times the area of any other card
_CROP_SLACK = 0.03  # by which a scan that is cropped to the card may miss its proportions
_PANEL = 0.2, 0.75  # shares of such a scan between which a card that lies square on it is taken for its print
_EMBLEM = 0.01  # and the share below which it is taken for a chip or a logo
_SQUARE_ON = np.radians(5)  # by which such a panel may be turned
_BORDER = 0.08  # of a picture, added around it so that a card that nearly fills it has room for its edges' profiles
_SETTINGS = Settings(search_interval=8)  # there is time to spare


@dataclass(frozen=True, eq=False)
class View:
    card: Card
    light: np.ndarray  # BGR, square on
    pixels: float  # that the card's longer side had, or would have if it were as foreshortened as the shorter
    stamp: float = 0.0
    is_whole_picture: bool = False


class Watcher:
    """Follows cards through one source's frames. `crowded` counts the frames in which no one card stood out."""

    def __init__(self, cards: list[Card], width: int, height: int, calibration: Camera | None) -> None:
        matrix = np.array([[_FOCAL * max(width, height), 0, (width - 1) / 2], [0, 0, (height - 1) / 2], [0, 0, 1]])
        matrix[1, 1] = matrix[0, 0]
        camera = calibration or Camera(width, height, matrix, calibrated=False)
        shrink = max(width, height, _WORKING) / _WORKING
        self._size, self._cards = (max(round(width / shrink), 1), max(round(height / shrink), 1)), cards
        self._camera, self._tracker = camera, Tracker(camera.resized(*self._size), cards, _SETTINGS)
        self.crowded = 0
        self.outline: np.ndarray | None = None  # pixels (4,) of the card in the last frame

    def step(self, image: np.ndarray, stamp: float) -> tuple[Card, np.ndarray] | None:
        """The card that stands out and its corners' rays, if it is all in view."""
        self._tracker.step(image if image.shape[1::-1] == self._size else resized(image, self._size), stamp)
        features, self.outline = confirmed_features(self._tracker), None
        if not len(features):
            return None
        cards = [self._cards[index] for index in features.target]
        pairs = zip(plane_homographies(features), cards, strict=True)
        outlines = [planar.warp(homography, card.corners[:, 0] + 1j * card.corners[:, 1]) for homography, card in pairs]
        *others, row = np.argsort([overlap.area(outline) for outline in outlines]).tolist()
        if others and overlap.area(outlines[row]) < _DOMINANT * overlap.area(outlines[others[-1]]):
            self.crowded += 1
            return None
        self.outline = pixels = lens_of(self._camera).pixels(outlines[row])
        spare = min(
            *pixels.real, *pixels.imag, *(self._camera.width - pixels.real), *(self._camera.height - pixels.imag)
        )
        return (cards[row], outlines[row]) if spare > -0.01 * abs(pixels[0] - pixels[2]) else None

    def stare(self, photo: np.ndarray) -> tuple[Card, np.ndarray] | None:
        small = resized(photo, self._size)
        for frame in range(_STILL_FRAMES[1]):
            if (found := self.step(small, frame / 30)) and frame >= _STILL_FRAMES[0]:
                break
        return found

    def cut(self, image: np.ndarray, card: Card, outline: np.ndarray, stamp: float = 0.0) -> View:
        camera = self._camera
        across, down = span(lens_of(camera), outline)
        pixels = min(across / card.size[0], down / card.size[1]) * max(card.size)
        if (shrink := pixels / (2 * LONGEST)) > 1:  # sampling it as it is would alias
            camera = camera.resized(round(camera.width / shrink), round(camera.height / shrink))
            image = resized(image, (camera.width, camera.height))
        colour = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
        return View(
            card, rectify(colour, LIGHT, lens_of(camera), outline, face_size(card.size, LONGEST)), pixels, stamp
        )


def still_view(image: np.ndarray, cards: list[Card], calibration: Camera | None) -> View | None:
    """The card in a photo or a scan, which it may fill."""
    height, width = image.shape[:2]
    for border in (0,) if calibration else (0, round(_BORDER * max(width, height))):
        picture = cv2.copyMakeBorder(image, border, border, border, border, cv2.BORDER_REPLICATE)
        watcher = Watcher(cards, picture.shape[1], picture.shape[0], calibration)
        found = watcher.stare(picture)
        if found or watcher.crowded:
            break
    whole = _whole(image, cards)
    if found and watcher.outline is not None:
        frame = np.array([0, width, width + 1j * height, 1j * height])
        share = overlap.area(watcher.outline) / overlap.area(frame)
        is_print = share < _EMBLEM or (_PANEL[0] < share < _PANEL[1] and _is_square_on(watcher.outline))
        if not (whole and is_print):
            return watcher.cut(picture, *found)
    elif watcher.crowded:
        raise InputError("It shows several cards. Show the one to learn alone, or crop the picture to it.")
    return whole


def _is_square_on(outline: np.ndarray) -> bool:
    runs = outline[[1, 2]] - outline[[0, 1]] + outline[[2, 3]] - outline[[3, 0]]
    return bool(np.abs(np.angle(runs**4)).max() < 4 * _SQUARE_ON)


def _whole(image: np.ndarray, cards: list[Card]) -> View | None:
    """The picture itself as a face, if it has a card's proportions."""
    for card in cards:
        for picture in (image, np.ascontiguousarray(np.rot90(image))):
            height, width = picture.shape[:2]
            if abs(width * card.size[1] / (height * card.size[0]) - 1) < _CROP_SLACK:
                if max(width, height) > 2 * LONGEST:
                    picture = resized(picture, face_size(card.size, 2 * LONGEST))
                light = resized(cv2.LUT(picture, LIGHT), face_size(card.size, LONGEST))
                return View(card, light, max(width, height), is_whole_picture=True)
    return None
