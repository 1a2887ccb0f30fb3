"""Makes a dense mesh small by merging the vertices in each cell of a grid (Lindstrom, out-of-core simplification)."""

from __future__ import annotations

import numpy as np

_FINEST, _COARSEST = 2048.0, 8.0  # cells along the mesh's longest side
_HALVINGS = 6  # of that range, which find the grid to within 9 %
_STAY = 1e-3  # the pull of a cell's mean against that of its faces' planes, for directions that they leave free


def row_labels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row of whole numbers first comes, and which of them each row is. Rows span under 2^63."""
    low = rows.min(0, initial=0)
    codes = np.ravel_multi_index(tuple((rows - low).T), tuple(rows.max(0, initial=0) - low + 1))
    return np.unique(codes, return_index=True, return_inverse=True)[1:]


def clustered(vertices: np.ndarray, faces: np.ndarray, most_faces: int) -> tuple[np.ndarray, np.ndarray]:
    """New vertices, and the one that each old vertex becomes, on the finest grid that leaves few enough faces."""
    places = (vertices - vertices.min(0)) / np.ptp(vertices, axis=0).max()
    coarse, fine = _COARSEST, _FINEST
    for _ in range(_HALVINGS):
        cells = (coarse * fine) ** 0.5
        a, b, c = ((places * cells).astype(np.int64) @ [1, 2**12, 2**24])[faces.T]
        coarse, fine = (
            (cells, fine) if np.count_nonzero((a != b) & (b != c) & (c != a)) <= most_faces else (coarse, cells)
        )
    labels = row_labels((places * coarse).astype(np.int64))[1]
    mean = np.stack([np.bincount(labels, axis) for axis in vertices.T], axis=1) / np.bincount(labels)[:, None]

    # Each new vertex is the point nearest to the planes of its faces, which keeps corners and creases in place.
    normals = np.cross(*np.diff(vertices[faces], axis=1).swapaxes(0, 1))
    normals /= np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)  # so that their squares weigh by area
    quadrics = np.zeros((len(mean), 3, 4))
    for corner in faces.T:
        planes = np.c_[normals, (normals * (vertices[corner] - mean[labels[corner]])).sum(1)]
        for row, column in np.ndindex(3, 4):
            quadrics[:, row, column] += np.bincount(labels[corner], planes[:, row] * planes[:, column], len(mean))
    stay = (_STAY * np.trace(quadrics, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
    cell = np.ptp(vertices, axis=0).max() / coarse
    return mean + np.linalg.solve(quadrics[..., :3] + stay, quadrics[..., 3:])[..., 0].clip(-cell, cell), labels
