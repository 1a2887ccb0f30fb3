"""The outlines of dark quadrilaterals, which are the candidates for every family's codes."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import dilated, eroded
from card_tracker.geometry.planar import cross

_TILE = 4  # pixels; a threshold is set by the 3 x 3 tiles around it
_LEAST_CONTRAST = 18  # grey levels in those tiles; with less there is no edge, only noise
_SHORTEST = 36  # pixels of perimeter
_STRAIGHTNESS = 0.045  # of the perimeter: how far an outline may stray from its four sides
_FULLNESS = 0.75  # of its convex hull; a blurred border may be breached
_MOST = 600  # outlines of one picture


def dark_quads(grey: np.ndarray, level: float) -> np.ndarray:
    """Corners (n, 4) as complex pixels, clockwise, the largest first."""
    contours = cv2.findContours(_dark(grey, level), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    quads, areas = [], []
    for contour in sorted((each for each in contours if len(each) >= _SHORTEST), key=len, reverse=True):
        area = -cv2.contourArea(contour, oriented=True)  # a hole runs the other way
        if area < len(contour):
            continue
        hull = cv2.convexHull(contour)
        if area < _FULLNESS * cv2.contourArea(hull):
            continue
        corners = cv2.approxPolyDP(hull, _STRAIGHTNESS * cv2.arcLength(hull, True), True)
        if len(corners) == 4:
            quads.append(corners)
            areas.append(cv2.contourArea(hull) + len(contour) / 2)
            if len(quads) == _MOST:
                break
    return _grown(np.reshape(quads, (-1, 4, 2)) @ [1, 1j], np.array(areas))


def _dark(grey: np.ndarray, level: float) -> np.ndarray:
    """Where a pixel is less than `level` of the way from the darkest one around it to the brightest."""
    centre = slice(min(_TILE, *grey.shape) // 2, None, _TILE)
    low = eroded(eroded(grey, _TILE)[centre, centre])
    high = dilated(dilated(grey, _TILE)[centre, centre])
    middle = cv2.addWeighted(low, 1 - level, high, level, 0)
    middle[high - low < _LEAST_CONTRAST] = 0
    return cv2.compare(grey, cv2.resize(middle, grey.shape[::-1], interpolation=cv2.INTER_NEAREST), cv2.CMP_LT)


def _grown(corners: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Clockwise, and with the areas of the dark shapes, whose rounded corners they cut."""
    centres = corners.mean(1, keepdims=True)
    signed = cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) / 2
    clockwise = np.where(signed[:, None] > 0, corners, corners[:, ::-1])
    return centres + (clockwise - centres) * np.sqrt(areas / np.maximum(np.abs(signed), 1.0))[:, None]
