"""The blur of a plane's image: a covariance in square pixels. Its round part is focus, and the rest motion."""

from __future__ import annotations

import numpy as np

SHARP = 0.8 * np.eye(2)  # a well-focused webcam's
_LEAST = 0.1  # square pixels: a pixel's own area
USUAL_EXPOSURE = 0.008  # seconds
USUAL_SPEED = 200.0  # pixels a second, below which a frame says little about the exposure
_FORGETTING = 0.02  # per frame; cameras set their own exposure


def split(blur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance (n,) that is the same in all directions, and the streak (n, 2) that gives the rest.

    A sharpened image asks for less blur than is possible. That is refused along each axis by itself.
    """
    mean, stretch = (blur[:, 0, 0] + blur[:, 1, 1]) / 2, (blur[:, 0, 0] - blur[:, 1, 1]) / 2 + 1j * blur[:, 0, 1]
    least, most = np.maximum(mean - np.abs(stretch), _LEAST), np.maximum(mean + np.abs(stretch), _LEAST)
    return least, (np.sqrt(12 * (most - least)) * np.exp(0.5j * np.angle(stretch))).view(float).reshape(-1, 2)


def join(focus: np.ndarray, streak: np.ndarray) -> np.ndarray:
    return focus[:, None, None] * np.eye(2) + streak[:, :, None] * streak[:, None] / 12


class Exposure:
    """The camera's exposure time, learned from how far things are blurred at each speed."""

    def __init__(self) -> None:
        self._weight = USUAL_SPEED**4
        self._sum = self._weight * USUAL_EXPOSURE**2

    def expect(self, blur: np.ndarray, before: np.ndarray, now: np.ndarray) -> np.ndarray:
        """What a blur becomes when the velocity, in complex pixels a second, changes."""
        focus, streak = split(blur)
        square = streak.view(complex)[:, 0] ** 2 + self._sum / self._weight * (now * now - before * before)
        return join(focus, np.sqrt(square).view(float).reshape(-1, 2))

    def learn(self, blur: np.ndarray, velocity: np.ndarray) -> None:
        squares, speeds = split(blur)[1].view(complex)[:, 0] ** 2, velocity * velocity
        weight = float(np.vdot(speeds, speeds).real)
        if weight > USUAL_SPEED**4:
            self._sum = max(self._sum * (1 - _FORGETTING) + float(np.vdot(speeds, squares).real), 0.0)
            self._weight = self._weight * (1 - _FORGETTING) + weight
