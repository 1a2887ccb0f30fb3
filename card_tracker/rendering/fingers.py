"""Finds fingers over a flat target: what differs from its learned print, and comes in across its outline.

Shade scales a colour and glare adds white to it, so only a change that neither explains counts. A thumb that has held
the card from the start hides print that was never seen, and there the colour of skin stands in for the difference.
"""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.image.window import sample
from card_tracker.geometry import se3
from card_tracker.geometry.camera import Camera
from card_tracker.geometry.shutter import exposed_points
from card_tracker.rendering.batches import Batch, place
from card_tracker.rendering.models import extent
from card_tracker.rendering.occlusion import LIGHT
from card_tracker.targets.base import Target
from card_tracker.tracker import Track

_TEXELS = 96  # along the longer side; a finger on a bank card is 18 wide
_BAND = 2  # texels each side of the outline, just past its blur, at which the inside is compared with the outside
_KNOTS = 9  # a side, that go through the lens
_THICKNESS = 0.012  # metres: a model stands clear of a finger above this height
_DARK = 0.02  # light below which colour is mostly noise
_CHANGED, _SAME = 0.16, 0.25  # of the brightness: a change of colour that counts, and no step across the outline
_SKIN = ((0.2, 1.1), (0.03, 0.7))  # the logarithms of red over green and of green over blue, for any complexion
_SAME_SKIN = 0.13  # in those logarithms, within one finger
_PALLOR = (0.5, 1.25)  # and the factors on them, from a nail to a flushed fingertip
_LEAST_CROSSING, _MOST_CROSSING = 7, 60  # texels of the outline that a finger lies across
_MOST_COVER = 0.55  # of the face; more is another face, or other light
_SURE, _MEMORY = 6, 12  # frames that a texel is seen in before its print is trusted, and that it is averaged over
_DOUBT = 60  # frames that a change which is no finger is averaged over, in case it was one
_OPPONENT = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6), [1 / 3] * 3], np.float32)  # colour, brightness
_ROUND = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))


class Fingers:
    """Holds one face's print, in memory only."""

    def __init__(self, camera: Camera, target: Target) -> None:
        self._camera, (low, high) = camera, extent(target)
        size = (high - low)[:2]
        inner = np.maximum(np.rint(_TEXELS * size / size.max()), 4 * _BAND).astype(int)
        self._shape = inner[::-1] + 2 * _BAND
        across, down = np.meshgrid(*[np.linspace(0, 1, _KNOTS)] * 2)
        self._uv = np.column_stack([across.ravel(), down.ravel()])
        places = (low + high)[:2] / 2 + (self._uv - 0.5) * [1, -1] * size * self._shape[::-1] / inner
        self._knots = np.column_stack([places, np.full(len(places), high[2])])
        first = np.arange(_KNOTS**2).reshape(_KNOTS, _KNOTS)[:-1, :-1].reshape(-1, 1)
        self._faces = np.concatenate([first + np.array([0, 1, _KNOTS]), first + np.array([1, _KNOTS + 1, _KNOTS])])
        self._print = np.zeros((*inner[::-1], 3), np.float32)
        self._seen = np.zeros(inner[::-1], np.float32)

    def find(self, image: np.ndarray, track: Track) -> Batch | None:
        """What hides virtual things near the face in this BGR image. The rest of the face is learned."""
        points = exposed_points(self._camera, track.pose, track.velocity, self._knots)
        pixels, depths = place(self._camera, points)
        view = self._view(image, (pixels @ np.array([1, 1j])).reshape(_KNOTS, _KNOTS))
        face = np.ascontiguousarray(view[_BAND:-_BAND, _BAND:-_BAND])
        change = self._change(face)
        if (change > _CHANGED).mean() > _MOST_COVER:
            self._seen[:], change[:] = 0, 0
        cover = self._cover(view, face, change)
        self._learn(face, cover, change)
        if not cover.any():
            return None
        alpha = cv2.GaussianBlur(np.pad(255 * cover, _BAND, mode="edge"), (5, 5), 1.0)
        alpha = cv2.addWeighted(alpha, 2, alpha, 0, -96)  # smooth, yet about as sharp as a finger's own edge
        height = max(se3.invert(track.pose)[2, 3] - self._knots[0, 2], 2 * _THICKNESS)
        depths *= 1 - _THICKNESS / height
        colours, texture = np.ones((len(points), 4)), cv2.merge([alpha] * 4)
        return Batch(pixels, depths, self._faces, colours, self._uv, texture, is_real=True)

    def _view(self, image: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """The face and a band about it, in linear light."""
        zoom = 2 if np.abs(knots[-1, -1] - knots[0, 0]) > 3 * np.hypot(*self._shape) else 1  # or fine print aliases
        rows, columns = (
            np.maximum(1 - np.abs((np.arange(n)[:, None] + 0.5) / n * (_KNOTS - 1) - np.arange(_KNOTS)), 0)
            for n in zoom * self._shape
        )
        light = cv2.LUT(sample(image, rows @ knots @ columns.T), LIGHT)
        return cv2.GaussianBlur(cv2.resize(light, self._shape[::-1].tolist(), interpolation=cv2.INTER_AREA), (3, 3), 0)

    def _change(self, face: np.ndarray) -> np.ndarray:
        """For each texel whose print is known, the colour that no shade or glare explains, over its brightness."""
        is_known = self._seen >= _SURE
        if not is_known[::4, ::4].any():
            return np.zeros(is_known.shape, np.float32)
        gain = np.median(((face[::4, ::4] + _DARK) / (self._print[::4, ::4] + _DARK))[is_known[::4, ::4]], axis=0)
        self._print = cv2.transform(self._print, np.diag(gain))
        x, y, brightness = cv2.split(cv2.transform(face, _OPPONENT))
        old_x, old_y, old_brightness = cv2.split(cv2.transform(self._print, _OPPONENT))
        shade = (x * old_x + y * old_y) / (old_x * old_x + old_y * old_y + 1e-9)
        shade = np.minimum(np.maximum(shade, 0.7 * np.minimum(brightness / (old_brightness + _DARK), 1)), 1.2)
        return cv2.magnitude(x - shade * old_x, y - shade * old_y) / (brightness + _DARK) * is_known

    def _cover(self, view: np.ndarray, face: np.ndarray, change: np.ndarray) -> np.ndarray:
        """1 where a finger is."""
        rows, columns = np.divmod(_ring(face.shape[:2]), face.shape[1])
        inside, outside = face[rows, columns], view.reshape(-1, 3)[_ring(face.shape[:2], outside=True)]
        is_smooth = np.abs(inside - outside).max(1) < _SAME * (np.maximum(inside, outside).max(1) + _DARK)
        suspect, tints = change > _CHANGED, _tints(inside)
        is_skin = ((tints > [low for low, _ in _SKIN]) & (tints < [high for _, high in _SKIN])).all(1)
        is_new = self._seen[rows, columns] < _SURE
        crosses = is_smooth & (suspect[rows, columns] | (is_skin & is_new))
        cover = np.zeros(face.shape[:2], np.uint8)
        if crosses.sum() < _LEAST_CROSSING:
            return cover
        skin, tints = np.median(tints[crosses], axis=0), _tints(face)
        strength = np.clip(tints @ skin / (skin @ skin + 1e-9), *_PALLOR)
        apart = cv2.magnitude(tints[..., 0] - strength * skin[0], tints[..., 1] - strength * skin[1])
        suspect &= apart < 2 * _SAME_SKIN
        suspect |= (apart < _SAME_SKIN) & ((self._seen < _SURE) | (change > _CHANGED / 2))
        solid = cv2.morphologyEx(suspect.astype(np.uint8), cv2.MORPH_OPEN, _ROUND)
        count, labels = cv2.connectedComponents(cv2.morphologyEx(solid, cv2.MORPH_CLOSE, _ROUND))
        crossings = np.bincount(labels[rows, columns], crosses, count)
        contacts = np.bincount(labels[rows, columns], minlength=count)
        is_finger = (crossings >= np.maximum(_LEAST_CROSSING, 0.3 * contacts)) & (np.arange(count) > 0)
        is_finger &= np.bincount(labels[rows, columns], is_new, count) <= _MOST_CROSSING
        is_finger &= np.bincount(labels.ravel()) < _MOST_COVER * labels.size
        contours = cv2.findContours(is_finger[labels].astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        return cv2.drawContours(cover, contours, -1, (1,), cv2.FILLED)  # a nail is no hole

    def _learn(self, face: np.ndarray, cover: np.ndarray, change: np.ndarray) -> None:
        is_clear = cv2.dilate(cover, _ROUND) == 0
        self._seen = np.minimum(np.where(is_clear, self._seen + 1, self._seen * (self._seen >= _SURE)), _MEMORY)
        share = is_clear / np.where(change > _CHANGED, _DOUBT, np.maximum(self._seen, 1)).astype(np.float32)
        self._print = cv2.blendLinear(face, self._print, share, 1 - share)


def _tints(light: np.ndarray) -> np.ndarray:
    """The logarithms (..., 2) of red over green and of green over blue."""
    return np.log(light + _DARK / 4) @ np.array([[0, -1], [-1, 1], [1, 0]], np.float32)


def _ring(shape: tuple[int, ...], outside: bool = False) -> np.ndarray:
    """Flat indices of texels just inside a face's four sides, or of those across from them in its view."""
    (height, width), inset = shape, -_BAND if outside else _BAND - 1
    across, down = np.arange(2, width - 2), np.arange(2, height - 2)
    rows = np.concatenate([0 * across + inset, 0 * across + height - 1 - inset, down, down])
    columns = np.concatenate([across, across, 0 * down + inset, 0 * down + width - 1 - inset])
    return (rows + _BAND) * (width + 2 * _BAND) + columns + _BAND if outside else rows * width + columns
