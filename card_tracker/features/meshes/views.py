"""A view of an object, for finding it again: a few dozen points, each on an edge or of the object's own colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.meshes.chart import colour_bins, facing, flattened
from card_tracker.features.meshes.looks import Looks
from card_tracker.features.meshes.rays import Caster
from card_tracker.features.meshes.sight import Sight
from card_tracker.features.window import sample
from card_tracker.geometry import se3
from card_tracker.geometry.camera import lens_of
from card_tracker.geometry.lens import rays_of
from card_tracker.targets.shape import Shape

EDGE_POINTS, COLOUR_POINTS = 48, 15  # with up to 4 for each, their sum fits in a byte
_TURNS = np.arange(96)
_DISC = 1.3 * np.sqrt((_TURNS + 0.5) / len(_TURNS)) * np.exp(2.39996j * _TURNS)  # radii; even, by the golden angle
_AROUND = np.array([[0], [1], [1j], [-1], [-1j]]) / 30  # radii from a point of colour, for more of its shades


@dataclass(frozen=True, eq=False)
class View:
    """As a camera would see it that was turned to look straight at it."""

    pose: np.ndarray
    looks: Looks | None  # None if it was made from the mesh alone
    distance: float  # to the middle of what shows
    radius: float  # radians
    places: np.ndarray  # complex, in radii: those on edges, then those of colour
    normals: np.ndarray  # complex, of those on edges
    colours: np.ndarray  # the bins that were seen on it


def straight_on(sight: Sight) -> np.ndarray:
    """The turn (4, 4) of the camera that would put the object in the middle."""
    return se3.make_pose(facing(sight.places.mean(0)).T, np.zeros(3))


def make_view(shape: Shape, sight: Sight, image: np.ndarray | None = None, looks: Looks | None = None) -> View:
    turn = straight_on(sight)
    pose, chosen = turn @ sight.pose, np.linspace(0, len(sight.places) - 1, EDGE_POINTS).astype(int)
    points, tangents = sight.contour.points[chosen], sight.contour.tangents[chosen]
    places, ahead = flattened(se3.transform(pose, np.array([points, points + 1e-3 * shape.radius * tangents])))
    radius, normals, colours = float(np.abs(places).mean()), 1j * (ahead - places), np.zeros(0, int)
    inside = radius * _DISC[Caster(shape, pose).cast(radius * _DISC)[0] > 0]
    if len(inside):
        places = np.append(places, inside[np.linspace(0, len(inside) - 1, COLOUR_POINTS).astype(int)])
        if image is not None:
            rays = rays_of(np.c_[inside.real, inside.imag, np.ones(len(inside))] @ turn[:3, :3])
            colours = colour_bins(sample(image, lens_of(sight.camera).pixels(rays) + sight.radius * _AROUND)).ravel()
    return View(pose, looks, float(np.linalg.norm(sight.places.mean(0))), radius, places / radius, normals, colours)
