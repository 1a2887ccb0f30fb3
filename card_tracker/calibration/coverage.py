"""How well views of a board cover an image, and a picture of that."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from card_tracker.calibration.boards import View
from card_tracker.calibration.intrinsics import BoardFit

_CELLS = (8, 6)  # across and down
_NEW_VIEW = 0.06  # of the image's longer side: some part of the board must have moved this far
_PICTURE_SIDE = 1280  # pixels
_ERROR_GAIN = 30  # errors are drawn this many times their length
_GREEN, _RED, _WHITE = (60, 200, 60), (40, 40, 230), (255, 255, 255)


def covered_cells(pixels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Which cells (down, across) of the image hold one of the corners (n, 2)."""
    return np.histogram2d(pixels[:, 0], pixels[:, 1], bins=_CELLS, range=[(0, size[0]), (0, size[1])])[0].T > 0


def share_covered(views: Sequence[View]) -> float:
    if not views:
        return 0.0
    return float(covered_cells(np.concatenate([view.pixels for view in views]), views[-1].size).mean())


def is_new(view: View, views: Sequence[View]) -> bool:
    """Whether the board has moved, turned or tilted away from every earlier view."""

    def extremes(each: View) -> np.ndarray:
        return each.pixels[(each.pixels @ np.array([[1, 1, -1, -1], [1, -1, 1, -1]])).argmax(axis=0)]

    return all(np.abs(extremes(view) - extremes(other)).max() > _NEW_VIEW * max(view.size) for other in views)


def draw_progress(image: np.ndarray, views: Sequence[View], latest: View | None, caption: str) -> np.ndarray:
    """The image with the cells that no board has reached in red, and the corners that it shows now."""
    pixels = np.concatenate([np.zeros((0, 2)), *(view.pixels for view in views)])
    picture, scale = _canvas(image, pixels)
    for pixel in latest.pixels if latest else ():
        cv2.circle(picture, _point(pixel * scale), 4, _GREEN, cv2.FILLED, cv2.LINE_AA)
    return _captioned(picture, caption)


def draw_fit(image: np.ndarray, fit: BoardFit) -> np.ndarray:
    """Every corner that was used, with its error magnified, over a dimmed image."""
    picture, scale = _canvas(image // 2, fit.pixels[fit.used])
    for pixel, error in zip(fit.pixels[fit.used], fit.errors[fit.used], strict=True):
        cv2.line(picture, _point(pixel * scale), _point((pixel + _ERROR_GAIN * error) * scale), _WHITE, 1, cv2.LINE_AA)
        cv2.circle(picture, _point(pixel * scale), 2, _GREEN, cv2.FILLED, cv2.LINE_AA)
    return _captioned(picture, f"Errors x{_ERROR_GAIN}, {fit.rms:.2f} px RMS. Red: never covered.")


def _canvas(image: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, float]:
    scale = _PICTURE_SIDE / max(image.shape[:2])
    colour = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    picture = cv2.resize(colour, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    cells = covered_cells(pixels, (image.shape[1], image.shape[0])).astype(np.uint8)
    bare = cv2.resize(cells, picture.shape[1::-1], interpolation=cv2.INTER_NEAREST) == 0
    picture[bare] = 0.7 * picture[bare] + 0.3 * np.array(_RED)
    return picture, scale


def _captioned(picture: np.ndarray, caption: str) -> np.ndarray:
    picture[:34] //= 3
    cv2.putText(picture, caption, (10, 23), cv2.FONT_HERSHEY_SIMPLEX, 0.6, _WHITE, 1, cv2.LINE_AA)
    return picture


def _point(pixel: np.ndarray) -> tuple[int, int]:
    return round(pixel[0]), round(pixel[1])
