"""A rigid object with a CAD model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from card_tracker.errors import InputError
from card_tracker.formats.meshes import read_mesh
from card_tracker.geometry import se3
from card_tracker.targets import keys
from card_tracker.targets.base import Target, rectangle
from card_tracker.targets.shape import Shape

_SIZE_LIMITS = (0.005, 10.0)  # metres along the longest side; nearly any model in millimetres falls outside
_SMALLEST_VIEW = 0.004  # radians across the model: a few pixels, even through a long lens
_MOST_LINES = 400  # in the outline
_LINES_ACROSS = 8  # pieces of a line as long as the model, so that it bends with the lens
_SECTIONS = (0.0, -0.6, 0.6)  # where a smooth model is cut for its outline, along each axis from -1 to 1


@dataclass(frozen=True, kw_only=True)
class Mesh(Target):
    """The target's frame is the file's own. Without `initial_pose`, it waits to be told where it is."""

    name: str = "mesh"
    file: str = keys.key("", keys.read_path)
    scale: float = 1.0  # metres in one of the file's units
    initial_pose: keys.Pose = keys.key((), keys.read_pose)  # camera_from_target, roughly, when tracking starts
    shape: Shape = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.file:
            raise InputError("A mesh needs its model. Add a key such as `file: part.stl`.")
        if self.count != 1:
            raise InputError(f"count is {self.count}. List a mesh once for each copy, with its own name and start.")
        if not 0 < self.scale < math.inf:
            raise InputError(f"scale is {self.scale}. Give the metres in one unit of the file: 0.001 for millimetres.")
        mesh = read_mesh(self.file)
        used = mesh.faces if len(mesh.faces) else mesh.lines
        self._check_size(float(np.ptp(mesh.vertices[used].reshape(-1, 3), axis=0).max()))
        object.__setattr__(self, "shape", Shape(mesh, self.scale))
        if not (self.shape.normals.any() or (self.shape.is_drawn and self.shape.sharp.any())):
            raise InputError(f"{self.file} has no faces with any size. Export a surface, not points or curves.")
        if self.initial_pose:
            self._check_start()

    def _check_size(self, units: float) -> None:
        if not _SIZE_LIMITS[0] <= units * self.scale <= _SIZE_LIMITS[1]:
            raise InputError(
                f"{Path(self.file).name} is {units:.4g} units long, which at scale {self.scale:g} is "
                f"{units * self.scale:.4g} m, outside {_SIZE_LIMITS[0]} to {_SIZE_LIMITS[1]:g} m. Set `scale` to the "
                "metres in one unit: 0.001 for millimetres, 0.01 for centimetres, 0.0254 for inches, 1 for metres."
            )

    def _check_start(self) -> None:
        """A model in the wrong unit can still be of a likely size, but then it does not suit its pose."""
        points = se3.transform(keys.matrix(self.initial_pose), self.shape.vertices + self.shape.centre)
        distance, length = float(np.linalg.norm(points, axis=1).min()), self.shape.size.max()
        if points[:, 2].max() <= 0:
            raise InputError("initial_pose is behind the camera. Give it in the optical frame, where z is forward.")
        if length < _SMALLEST_VIEW * distance:
            raise InputError(
                f"initial_pose puts a model {length:.3g} m long at {distance:.4g} m, too far to see. "
                "Give the position in metres, and check `scale`."
            )
        eye = se3.invert(keys.matrix(self.initial_pose))[:3, 3] - self.shape.centre
        if not self.anchor and (np.abs(eye) < self.shape.size / 2).all() and points[:, 2].min() < 0:
            raise InputError(
                f"initial_pose puts the camera inside the model, which is {length:.3g} m long. Set `scale` to the "
                "metres in one unit of the file, or correct the pose. For a room round the camera, add `anchor: true`."
            )

    @cached_property
    def corners(self) -> np.ndarray:
        """The +z face of its bounding box."""
        low, high = self.shape.centre - self.shape.size / 2, self.shape.centre + self.shape.size / 2
        return rectangle(low, high, high[2])

    @cached_property
    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        return self.shape.vertices + self.shape.centre, self.shape.faces

    @cached_property
    def outline(self) -> np.ndarray:
        """Its longest sharp edges, and sections through it if those are too few to show it."""
        shape = self.shape
        lines = shape.vertices[shape.edges[shape.sharp]]
        lengths = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
        order = np.argsort(-lengths)
        pieces = np.ceil(lengths[order] * _LINES_ACROSS / (2 * shape.radius)).astype(int)
        kept = pieces.cumsum() <= _MOST_LINES
        chains = [np.linspace(a, b, count + 1) for (a, b), count in zip(lines[order[kept]], pieces[kept], strict=True)]
        parts = [np.stack([chain[:-1], chain[1:]], axis=1) for chain in chains]
        if lengths[order[kept]].sum() < 4 * shape.radius and len(shape.faces):
            cuts = [_section(shape, axis, level) for level in _SECTIONS for axis in range(3)]
            parts += cuts[: max(int(np.cumsum([len(cut) for cut in cuts]).searchsorted(2 * _MOST_LINES)), 1)]
        return np.concatenate(parts) + shape.centre


def _section(shape: Shape, axis: int, level: float) -> np.ndarray:
    """The segments (n, 2, 3) in which a plane across an axis cuts the faces."""
    starts = shape.vertices[shape.faces]
    ends = np.roll(starts, -1, axis=1)
    below, above = (corners[..., axis] - level * shape.size[axis] / 2 for corners in (starts, ends))
    cut = (below < 0) != (above < 0)
    return (starts[cut] + (ends - starts)[cut] * (below[cut] / (below - above)[cut])[:, None]).reshape(-1, 2, 3)
