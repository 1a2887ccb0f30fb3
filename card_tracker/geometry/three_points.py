"""Where three points of known spacing lie along three rays (P3P), for thousands of triangles at once."""

from __future__ import annotations

import numpy as np

from card_tracker.geometry import se3
from card_tracker.geometry.lens import LEAST_DEPTH, rays_of
from card_tracker.native import compiled

_SIDE_SLACK = 0.05  # share of a squared side; noise can leave a triangle that faces the camera with no exact solution
_SIGNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1]], float)[..., None, None]
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def squared_sides(triangles: np.ndarray) -> np.ndarray:
    """From corner 0 to 1, 0 to 2 and 1 to 2 (3, n), for triangles (n, 3, 3)."""
    sides = triangles[:, [1, 2, 2]] - triangles[:, [0, 0, 1]]
    return (sides * sides).sum(2).T


@compiled
def place_triangles(
    sides: np.ndarray, bearings: np.ndarray, slack: float = _SIDE_SLACK
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every way to put each triangle, given by its `squared_sides`, on each triple of unit vectors (m, 3, 3).

    Returns, for each solution, the index of its triple, the index of its triangle, and its corners (3, 3).
    """
    # The corners' ranges are d, d (1 + x) and d (1 + y). In these terms nothing cancels when the triangle is far away.
    e, f, g = squared_sides(bearings)[..., None]
    ratio, lean = sides[1] / sides[0], (sides[0] + sides[1] - sides[2]) / sides[0]
    n1, d1, d0 = (lean - 1) * e + g, 2 - g, f - g  # y = (lean x^2 + n1 x + n0) / (d1 x + d0)
    n0, s0 = n1 - f, f - ratio * e
    s1, q2, q1, q0 = -ratio * e, d1 * d1, 2 * d1 * d0, d0 * d0
    m1, m0 = n1 + f * d1, n0 + f * d0
    with np.errstate(all="ignore"):
        x = _quartic_roots(
            lean * lean - ratio * q2,
            lean * (n1 + m1) - ratio * q1 + s1 * q2,
            lean * (n0 + m0) + n1 * m1 - ratio * q0 + s1 * q1 + s0 * q2,
            n1 * m0 + n0 * m1 + s1 * q0 + s0 * q1,
            n0 * m0 + s0 * q0,
        )
        first = x * x + (1 + x) * e
        square = f * (f / 4 - 1) + ratio * first
        above, below = (lean * x + n1) * x + n0, d1 * x + d0  # only for y's sign, since both can vanish
        y = np.copysign(np.sqrt(np.maximum(square, 0)), (above + f / 2 * below) * below) - f / 2
        miss = np.abs(above - y * below) - np.minimum(square, 0)
        root, triple, triangle = solved = np.nonzero((miss < slack * first) & (x > -1) & (y > -1))
    ranges = np.ones((len(root), 3))
    ranges[:, 1] += x[solved]
    ranges[:, 2] += y[solved]
    ranges *= np.sqrt(sides[0, triangle] / first[solved])[:, None]
    return triple, triangle, bearings[triple] * ranges[..., None]


def spans(triangles: np.ndarray) -> np.ndarray:
    """Rows (..., 4, 3) that any point fixed to a triangle is a fixed sum of: two sides, their normal, and corner 0."""
    one, other = triangles[..., 1, :] - triangles[..., 0, :], triangles[..., 2, :] - triangles[..., 0, :]
    normal = one[..., _NEXT] * other[..., _LAST] - one[..., _LAST] * other[..., _NEXT]
    return np.stack([one, other, normal, triangles[..., 0, :]], axis=-2)


@compiled
def nearest_rays(
    placed: np.ndarray, sums: np.ndarray, rays: np.ndarray, taken: np.ndarray, least_depth: float = LEAST_DEPTH
) -> tuple[np.ndarray, np.ndarray]:
    """For points that are sums (n, k, 4) of placed triangles' `spans`: the nearest ray (n, k), and how far it is.

    The rays (n, 3) that each triangle has `taken` are left out.
    """
    gaps = np.abs(rays_of(sums @ spans(placed), least_depth)[..., None] - rays)
    gaps[np.arange(len(placed))[:, None], :, taken] = np.inf
    return gaps.argmin(2), gaps.min(2)


@compiled
def pose_between(placed: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The poses (n, 4, 4) that carry triangles (n, 3, 3) onto their placed copies."""
    rotation = _axes(placed).swapaxes(1, 2) @ _axes(model)
    return se3.make_pose(rotation, placed.mean(1) - (rotation @ model.mean(1)[..., None])[..., 0])


def _axes(triangles: np.ndarray) -> np.ndarray:
    """Unit rows (n, 3, 3): along the first side, across it, and the normal."""
    axes = spans(triangles)[:, :3]
    axes[:, 1] = np.cross(axes[:, 2], axes[:, 0])
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def _quartic_roots(top: np.ndarray, *lower: np.ndarray) -> np.ndarray:
    """The real parts (4, ...) of the roots, by Ferrari's method. Coefficients run from the highest power down."""
    b, c, d, e = (coefficient / top for coefficient in lower)
    shift = b / 4
    square = shift * shift
    p, q, r = c - 6 * square, d - shift * (2 * c - 8 * square), e - shift * d + square * (c - 3 * square)
    # The largest root of the resolvent cubic, which is never negative.
    spread, skew = p * p / 9 + 4 * r / 3, p * (p * p / 27 - 4 * r / 3) + q * q / 2
    excess, radius = skew * skew - spread * spread * spread, np.sqrt(np.abs(spread))
    cube_root = np.cbrt(skew + np.copysign(np.sqrt(np.abs(excess)), skew))
    of_three = 2 * radius * np.cos(np.arctan2(np.sqrt(np.abs(excess)), skew) / 3)
    resolvent = np.where(excess > 0, cube_root + spread / cube_root, of_three) - 2 * p / 3
    resolvent = np.maximum(resolvent, 0)
    # q / sqrt(resolvent), in a form that survives both being zero
    tilt = np.copysign(np.sqrt(np.maximum((resolvent + p) ** 2 - 4 * r, 0)), q)
    gap = np.sqrt(np.maximum(-resolvent - 2 * p - 2 * _SIGNS[0] * tilt, 0))
    return (_SIGNS[0] * np.sqrt(resolvent) + _SIGNS[1] * gap) / 2 - shift
