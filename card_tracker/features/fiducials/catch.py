"""The wide catch: finds a code some cells from where it was expected, by correlation."""

from __future__ import annotations

import cv2
import numpy as np

from card_tracker.features.fiducials import blur as blurs
from card_tracker.features.fiducials import pattern, view
from card_tracker.geometry.lens import Lens

_DENSITY = 2  # samples along a cell
_SOFTNESS = 0.3  # cells
_TURNS = (0.0, 0.25, -0.25, 0.5, -0.5)  # radians; a fit then makes up the rest
_DITHER = 0.01  # of the brightest light; where an image is perfectly flat, a correlation is only rounding error
_SURE, _LEAST = 0.85, 0.45  # correlations: no other turn need be tried, and worth a fit


def catch(
    image: np.ndarray,
    light: np.ndarray,
    lens: Lens,
    corners: np.ndarray,
    homography: np.ndarray,
    blur: np.ndarray,
    reach: int,
) -> np.ndarray | None:
    """The homography, moved by up to `reach` cells and turned to where the code (`pattern.quadrants`) fits best."""
    places = pattern.places(len(corners) - 1 + 2 * reach, _DENSITY)
    scale = view.scales(lens, homography[None])[0]
    size, to_cells = float(np.sqrt(abs(np.linalg.det(scale)))), np.linalg.inv(scale)
    focus, streak = blurs.split(blur[None])
    focus = np.full((1, 2), focus / size**2 + _SOFTNESS**2 + 1 / _DENSITY**2 / 6)
    template = pattern.render(corners[None], _DENSITY, focus, streak @ to_cells.T)[0, 0, :, 0].copy()
    window, best, result = None, _LEAST, None
    for angle in _TURNS:
        turned = homography @ [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
        pixels = view.grid_pixels(lens, turned[None], places)[0]
        window = window or view.window_around(image, light, pixels, size)
        seen = view.rectify(window, pixels, size / _DENSITY, _SOFTNESS * size)[0]
        seen[::2, ::2] += _DITHER * seen.max()
        _, score, _, (x, y) = cv2.minMaxLoc(cv2.matchTemplate(seen, template, cv2.TM_CCOEFF_NORMED))
        if score > best:
            best, result = score, turned @ [[1, 0, x / _DENSITY - reach], [0, 1, y / _DENSITY - reach], [0, 0, 1]]
        if best > _SURE:
            break
    return result
