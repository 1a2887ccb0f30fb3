"""A model is a few parts: triangles with their paint, in metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from card_tracker.features.image.window import sample

_MOST_SPLIT = 60_000  # triangles, past which they are too small on any screen to be worth splitting
_CREASE = np.cos(np.radians(30))  # a face that leans further from its corner's mean normal is shaded flat
_TO_LIGHT = np.array([-0.45, -0.7, -0.55]) / np.linalg.norm([-0.45, -0.7, -0.55])  # above the viewer's left shoulder
_AMBIENT, _KEY, _FILL = 0.36, 0.5, 0.26  # shares of a colour: always, facing the light, and facing the viewer
_SHINE, _SHININESS = 0.22, 24
_ROW = 1024  # places that are looked up in a texture at a time, since OpenCV counts rows and columns in 16 bits


@dataclass(frozen=True, eq=False)
class Part:
    """Colours and textures are BGRA, already multiplied by their alpha. A point's colour is their product."""

    vertices: np.ndarray  # (n, 3)
    faces: np.ndarray  # (m, 3) indices
    colours: np.ndarray  # (n, 4) from 0 to 1
    normals: np.ndarray | None = None  # (n, 3); without them it is not lit, as a picture is not
    uv: np.ndarray | None = None  # (n, 2) from the texture's top left corner to (1, 1) at its bottom right
    texture: np.ndarray | None = None  # uint8
    is_solid: bool = False  # closed, opaque and anticlockwise from outside, so that the backs of faces never show

    def moved(self, pose: np.ndarray, scale: float = 1.0) -> Part:
        """Scaled about its origin, and then carried into the pose's parent frame."""
        rotation = pose[:3, :3].T
        normals = None if self.normals is None else self.normals @ rotation
        return replace(self, vertices=scale * self.vertices @ rotation + pose[:3, 3], normals=normals)

    def split(self, longest: float, most: int = _MOST_SPLIT) -> Part:
        """With each edge halved until none is longer than this. Neighbours split alike, so no cracks open."""
        columns = {name: getattr(self, name) for name in ("vertices", "colours", "normals", "uv")}
        columns = {name: values for name, values in columns.items() if values is not None}
        done: list[np.ndarray] = []
        faces = self.faces
        while len(faces) and sum(len(short) for short in done) + len(faces) < most:
            corners = columns["vertices"][faces]
            lengths = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
            is_long = lengths.max(1) > longest
            done.append(faces[~is_long])
            order = (lengths[is_long].argmax(1)[:, None] + np.arange(3)) % 3
            start, end, apex = np.take_along_axis(faces[is_long], order, axis=1).T
            _, first, edge = np.unique(edge_keys(start, end), return_index=True, return_inverse=True)
            middle = len(columns["vertices"]) + edge
            for name, values in columns.items():
                columns[name] = np.concatenate([values, (values[start[first]] + values[end[first]]) / 2])
            faces = np.concatenate([[start, middle, apex], [middle, end, apex]], axis=1).T
        return replace(self, faces=np.concatenate([*done, faces]), **columns)

    def lit(self, rotation: np.ndarray, to_eye: np.ndarray) -> np.ndarray:
        """Its colours, turned by `rotation` in an optical frame, and seen from the unit direction `to_eye`."""
        if self.normals is None:
            return self.colours
        halfway = (to_eye + _TO_LIGHT) / np.linalg.norm(to_eye + _TO_LIGHT)
        directions = np.array([_TO_LIGHT, halfway, to_eye])
        cosines = (directions @ rotation) @ self.normals.T
        if not self.is_solid:  # a back is lit as its mirror image, which unlike a flip is smooth across the silhouette
            cosines -= 2 * np.minimum(cosines[2], 0) * (directions @ to_eye)[:, None]
        key, glint, fill = np.maximum(cosines, 0)
        colours, alpha = self.colours * (_AMBIENT + _KEY * key + _FILL * fill)[:, None], self.colours[:, 3:]
        colours[:, :3] += _SHINE * glint[:, None] ** _SHININESS * alpha
        colours[:, 3:] = alpha
        return np.minimum(colours, alpha)


def join(parts: Sequence[Part]) -> Part:
    """Several lit parts without textures as one."""
    starts = np.cumsum([0] + [len(part.vertices) for part in parts[:-1]])
    vertices, colours, normals = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("vertices", "colours", "normals")
    )
    faces = np.concatenate([part.faces + start for part, start in zip(parts, starts, strict=True)])
    return Part(vertices, faces, colours, normals, is_solid=all(part.is_solid for part in parts))


def sheet(corners: np.ndarray, texture: np.ndarray) -> Part:
    """A picture between four corners, from its top left and clockwise."""
    uv = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    return Part(corners, np.array([[0, 2, 1], [0, 3, 2]]), np.ones((4, 4)), None, uv, texture)


def with_normals(part: Part) -> Part:
    """Shaded smoothly where the surface is round, and flat where it has creases."""
    places = weld(part.vertices)[1][part.faces]
    first, second, third = (part.vertices - part.vertices.mean(0))[part.faces].swapaxes(0, 1)
    areas, faces = np.cross(second - first, third - first), part.faces
    if (areas * first).sum() < 0:  # a negative volume: it is wound inside out
        areas, faces, places = -areas, faces[:, ::-1], places[:, ::-1]
    sums = np.stack([np.bincount(places.ravel(), np.repeat(axis, 3)) for axis in areas.T], axis=1)
    flat, smooth = unit(areas)[:, None], unit(sums)[places]
    is_round = (flat * smooth).sum(2) > _CREASE
    own = len(part.vertices) + np.arange(faces.size).reshape(-1, 3)  # at a crease each face has a vertex of its own
    _, kept, new_faces = np.unique(np.where(is_round, faces, own).ravel(), return_index=True, return_inverse=True)
    normals, old = np.where(is_round[..., None], smooth, flat).reshape(-1, 3)[kept], faces.ravel()[kept]

    start, end = places.ravel(), np.roll(places, -1, axis=1).ravel()
    is_closed = np.array_equal(np.sort(start * len(sums) + end), np.sort(end * len(sums) + start))
    is_opaque = part.colours[:, 3].min() == 1 and (part.texture is None or part.texture[..., 3].min() == 255)
    uv = None if part.uv is None else part.uv[old]
    is_solid = bool(is_closed and is_opaque)
    return Part(part.vertices[old], new_faces.reshape(-1, 3), part.colours[old], normals, uv, part.texture, is_solid)


def texels(texture: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """The colours (n, 4), from 0 to 1, at the places (n, 2) in a texture that repeats."""
    uv = np.where((uv < -0.01) | (uv > 1.01), uv % 1, uv)  # but not by a rounding error past a picture's side
    places = np.resize((uv * texture.shape[1::-1] - 0.5) @ np.array([1, 1j]), (len(uv) // _ROW + 1, _ROW))
    return sample(texture, places).reshape(-1, 4)[: len(uv)] / np.float32(255)


def weld(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first vertex at each distinct place, and each vertex's place among those."""
    order = np.lexsort(vertices.T)
    is_new = np.concatenate([[True], np.diff(vertices[order], axis=0).any(1)])
    places = np.empty(len(vertices), np.int64)
    places[order] = np.cumsum(is_new) - 1
    return order[is_new], places


def edge_keys(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """One number for each pair of vertices, whichever comes first."""
    return np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
