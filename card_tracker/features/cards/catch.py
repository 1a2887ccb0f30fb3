"""The wide catch: finds a card far from its prediction, by how it looked when it was last seen."""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from card_tracker.features.cards.face import Grid
from card_tracker.features.cards.shape import flow, nudge
from card_tracker.features.window import halve, sample
from card_tracker.geometry import planar
from card_tracker.geometry.lens import Lens
from card_tracker.native import compiled

_SHRINK = 2  # texels of a view per texel here
_MOST_REACH = 2.5  # card units
_LEAST_LIKENESS = 0.35
_TURNS = np.radians([-13.0, 13.0])  # correlation bears about 7 degrees
_REMOTE_COST = 0.1  # likeness forfeited at the full reach, so that a twin does not win a tie
_STEPS = 4
_LONGEST_STEP = 0.08  # card units; about two texels, beyond which gradients say nothing
_SETTLED = 0.006  # card units; the fine alignment does the rest
# As shares of the information on the shift. The predicted shape is seldom far off, and along a stripe or a blur
# nothing but the sliding background would say how to stretch it.
_DAMPING = np.diag([1e-4] * 2 + [0.08] * 4 + [0, 0])
_KNOTS = 9


class Catcher:
    """Correlation over a window for the shift, then robust Lucas-Kanade steps for the other affine terms."""

    def __init__(self, grid: Grid, lens: Lens, gamma: float) -> None:
        self._gamma = gamma
        self._lens, self._size = lens, (grid.size[0] // _SHRINK, grid.size[1] // _SHRINK)
        width, height = self._size
        x, y = _SHRINK * grid.texel.real, _SHRINK * grid.texel.imag
        self._units_from_texels = np.array([[x, 0, -x * (width - 1) / 2], [0, y, -y * (height - 1) / 2], [0, 0, 1]])
        self._texels_from_units = np.linalg.inv(self._units_from_texels)
        moves = flow(planar.warp(self._units_from_texels, (np.arange(width) + 1j * np.arange(height)[:, None]).ravel()))
        self._moves = np.array([moves.real.T[:6] / x, moves.imag.T[:6] / y], np.float32)
        self._turns: list[tuple[np.ndarray, np.ndarray | None]] = [(np.eye(3), None)]  # in units, and back in texels
        for cosine, sine in zip(np.cos(_TURNS), np.sin(_TURNS), strict=True):
            turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
            self._turns.append((turn, self._texels_from_units @ turn.T @ self._units_from_texels))
        # The background slides past the card, so the margin only steadies a card that has no print.
        self._trust = np.full((height, width), 0.1, np.float32)
        inset = grid.border // _SHRINK + 2
        self._trust[inset:-inset, inset:-inset] = 1

    def catch(
        self, image: np.ndarray, view: np.ndarray, homography: np.ndarray, reach: float, turning: bool
    ) -> np.ndarray | None:
        """The homography at which `view` best matches the image, within `reach` card units of the given one."""
        pad = 2 * int(min(reach, _MOST_REACH) / self._units_from_texels[0, 0] / 2 + 2)
        scene = self._rectify(image, homography, pad)
        wanted = _smooth(cv2.pow(cv2.resize(view, self._size, interpolation=cv2.INTER_AREA), 1 / self._gamma) * 255)

        best, start = _LEAST_LIKENESS, None
        coarse = halve(scene)
        for turn, warp in self._turns[: None if turning else 1]:
            pattern = wanted if warp is None else self._warp(wanted, warp)
            scores = _likeness(coarse, halve(pattern))
            _, score, _, place = cv2.minMaxLoc(scores - _remoteness(pad))
            if score > best:
                best, start = score, turn.copy()
                start[:2, 2] = [self._units_from_texels[axis, axis] * (2 * place[axis] - pad) for axis in (0, 1)]
        if start is None:
            return None
        scene_from_units = self._texels_from_units + np.array([[0, 0, pad], [0, 0, pad], [0, 0, 0]])
        return homography @ self._refine(scene, scene_from_units, wanted, start)

    def _rectify(self, image: np.ndarray, homography: np.ndarray, pad: int) -> np.ndarray:
        """The predicted face and `pad` texels around it, in grey."""
        width, height = (n + 2 * pad for n in self._size)
        # Resizing pads the outer half cell with constants, so the knots overshoot by that much.
        zoom = -(-2 * max(width, height) // (_KNOTS - 1)) // 2 * 2 + 2
        ticks = np.arange(_KNOTS) * zoom / 2 - pad - 0.5
        rays = planar.warp(homography @ self._units_from_texels, (ticks + 1j * ticks[:, None]).ravel())
        knots = self._lens.pixels(rays).reshape(_KNOTS, _KNOTS)
        return _smooth(_stretched(image, knots, zoom, width, height))

    @compiled
    def _refine(
        self, scene: np.ndarray, scene_from_units: np.ndarray, wanted: np.ndarray, move: np.ndarray
    ) -> np.ndarray:
        dx, dy = (cv2.Sobel(wanted, -1, *order, ksize=1, scale=0.5).ravel() for order in ((1, 0), (0, 1)))
        level = wanted.ravel() - wanted.mean()
        rows = np.vstack([dx * self._moves[0] + dy * self._moves[1], level, np.ones_like(level), level])
        weight = trust = self._trust.ravel()
        for _ in range(_STEPS):
            rows[-1] = self._warp(scene, scene_from_units @ move @ self._units_from_texels).ravel()
            normal = ((rows[:-1] * weight) @ rows.T).astype(float)
            terms = np.linalg.solve(
                normal[:, :-1] + _DAMPING * (normal[0, 0] + normal[1, 1]) + 1e-6 * np.eye(8), normal[:, -1]
            )
            if terms[6] <= 0:
                break
            change = np.append(terms[:6] / -terms[6], (0, 0))
            largest = np.abs(change).max()
            move = move @ nudge(change * min(1.0, _LONGEST_STEP / (largest + 1e-9)))
            if largest < _SETTLED:
                break
            squares = (rows[-1] - terms.astype(np.float32) @ rows[:-1]) ** 2
            weight = trust / (1 + squares * (weight.sum() / (2 * (weight @ squares) + 1e-6)))
        return move

    def _warp(self, picture: np.ndarray, picture_from_texels: np.ndarray) -> np.ndarray:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(
            picture, picture_from_texels[:2], self._size, flags=flags, borderMode=cv2.BORDER_REPLICATE
        )


@compiled
def _stretched(image: np.ndarray, knots: np.ndarray, zoom: int, width: int, height: int) -> np.ndarray:
    """Grey texels of 2 x 2 samples each, from a mesh of pixel positions that are `zoom` samples apart."""
    mesh = knots.astype(np.complex64).view(np.float32).reshape(*knots.shape, 2)
    pairs = cv2.resize(mesh, None, fx=zoom, fy=zoom)[zoom // 2 :, zoom // 2 :][: 2 * height, : 2 * width]
    colour = sample(image, np.ascontiguousarray(pairs).view(np.complex64)[..., 0])
    return halve(cv2.cvtColor(colour.astype(np.float32), cv2.COLOR_BGR2GRAY))


@cache
def _remoteness(pad: int) -> np.ndarray:
    away = np.linspace(-1, 1, pad + 1, dtype=np.float32) ** 2
    return _REMOTE_COST * (away + away[:, None])


def _smooth(picture: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(picture, (3, 3), 0)


@compiled
def _likeness(scene: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return cv2.matchTemplate(scene, pattern, cv2.TM_CCOEFF_NORMED)
