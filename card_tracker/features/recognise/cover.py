"""What lies over a card: fingers, other cards and the edges of shadows. Each has come in across the outline."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.filters import slopes, smooth
from card_tracker.features.recognise.registration import MARGIN, Overlay

# Lengths are shares of the card's longer side.
_BROAD = 0.016  # sigma at which characters blur into a line, and a cover's edge is still a step
_STEP_GAIN = 1.5  # by which that blur lowers a step's squared slope, against the detail that it leaves
_GAP = 0.05  # in a cover's edge, where it has the colour of the card
_FRINGE = 0.07  # across a cover's soft edge and its shadow
_NEAR_RIM = 3  # texels inside the margin


def steps(overlay: Overlay, gain: np.ndarray, spot: float) -> np.ndarray:
    """The squared slope of what differs broadly, near each texel. Other characters in the same ink hardly do."""
    mask = overlay.detail.mask
    sigma = _BROAD * max(mask.shape)
    share = smooth(mask, sigma) + np.float32(1e-4)
    laid, seen = (slopes(smooth(picture * mask, sigma) / share) for picture in (overlay.laid, overlay.seen))
    return cv2.dilate(((seen - gain * laid) ** 2).sum(0) * overlay.detail.inner, _disc(spot)) * np.float32(_STEP_GAIN)


def covered(foreign: np.ndarray) -> np.ndarray:
    """The places that those `foreign` patches enclose which reach the outline."""
    (height, width), length = foreign.shape, max(foreign.shape)
    joined = cv2.morphologyEx(foreign.astype(np.uint8), cv2.MORPH_CLOSE, _disc(_GAP * length), borderValue=0)
    cover = np.zeros_like(joined)
    for contour in cv2.findContours(joined, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, across, down = cv2.boundingRect(contour)
        if min(x, y, width - x - across, height - y - down) < MARGIN * length + _NEAR_RIM + 1:
            cv2.fillConvexPoly(cover, cv2.convexHull(contour), (1,))
    return cv2.dilate(cover, _disc(_FRINGE * length)) > 0


def _disc(width: float) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (int(width) | 1,) * 2)
