"""Notices, from a thumbnail, where the picture has changed or new ground has come into view."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import dilated, eroded

_CHANGE = 20  # grey levels by which a pixel must differ from all its old neighbours; a slight shift does not
_MOVED = 0.03  # share of the pixels that have changed, from which the camera itself may have moved


def thumbnail(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Each pixel is the mean of four samples."""
    sparse = cv2.resize(image, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_NEAREST)
    return cv2.resize(sparse, size, interpolation=cv2.INTER_AREA)


def changed(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """A mask, after allowing for a change of light and, by phase correlation, for a turn of the camera."""
    old = cv2.transform(old, np.diag(np.add(cv2.mean(new)[:3], 1) / np.add(cv2.mean(old)[:3], 1)))
    mask = _differs(new, old)
    if mask.mean() < _MOVED or min(mask.shape) < 2:
        return mask
    greys = (cv2.cvtColor(each, cv2.COLOR_BGR2GRAY).astype(np.float32) for each in (old, new))
    (x, y), _ = cv2.phaseCorrelate(next(greys), next(greys), cv2.createHanningWindow(mask.shape[::-1], cv2.CV_32F))
    unseen = 255 - new  # so that ground which the old picture lacks differs
    shift = np.array([[1, 0, x], [0, 1, y]])
    moved = _differs(new, cv2.warpAffine(old, shift, mask.shape[::-1], unseen, borderMode=cv2.BORDER_TRANSPARENT))
    return min(mask, moved, key=np.count_nonzero)


def _differs(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    brighter, darker = cv2.subtract(new, dilated(old)), cv2.subtract(eroded(old), new)
    return cv2.inRange(cv2.max(brighter, darker), (0, 0, 0), (_CHANGE,) * 3) == 0  # type: ignore[call-overload]
