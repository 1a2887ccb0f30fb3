"""One Gauss-Newton step for cards: the outline's edges and the template in one robust fit, for a batch.

The unknowns are the perturbation of each card's homography and its `bias`, which is learned over many frames. So the
template gives the precision, and the outline, averaged over changing backgrounds and views, keeps it from drifting.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features import overlap
from card_tracker.features.image.edges import CLEAR_EDGE
from card_tracker.features.image.window import is_framed
from card_tracker.features.parts import Columns
from card_tracker.features.planar import bias, outline, template
from card_tracker.features.planar.outline import MODEL_ERROR
from card_tracker.features.planar.prediction import Start
from card_tracker.features.planar.rectangle import SAMPLES, Rectangle, image_lines, retract
from card_tracker.features.planar.refiner import NEAR
from card_tracker.features.robust import OUTLIER, robust_fit
from card_tracker.geometry import planar
from card_tracker.geometry.camera import Camera, lens_of

_FOREIGN_ERROR = 1.5  # blurs, for an edge that last had another colour inside it than the card's
_CROWDING_ERROR = 0.5  # of the motion blur, where it reaches another edge as strong, such as the stripe's
STREAK = 0.8  # of the motion blur that edges show: the filters take an even streak for a wider bell than it is
_SHAPE_ERROR = 3e-4  # share of its size by which a card is bent or cut wrongly
_FOCAL_ERROR = 3e-3
# Rigidity suits a tilt and its mirror image alike, and would teach the template whichever the filter holds. So of a
# distant card, whose outline barely tells them apart, it says nothing of the foreshortening that comes of tilt.
_DISTANT = 40.0  # pixels per plane unit; nearer, perspective soon leaves no doubt
_PATCH_FLOOR = 0.025  # blurs
_EDGE_CLEARANCE = 3.0  # blurs that a sample keeps from the image's border and from other cards
_DAMPING = np.array([6.0] * 2 + [3.0] * 4 + [1.0] * 2) ** -2.0  # blurs a step may move what nothing constrains
_NARROWING = 0.3  # of the blur with which edges are sought, from one step to the next
_SETTLED, _SETTLED_IN_HASTE = 0.15, 0.75  # texels or blurs; a step errs by a tenth of its move
_FINGER = 0.5  # plane units that something crossing the outline is taken to reach in
_UNKNOWNS = 8 + bias.TERMS


@dataclass(eq=False)
class CardFit(Columns):
    """One row per card. Constraints (n, m) list the outline's samples (n, s), and then two for each patch."""

    homography: np.ndarray
    is_moving: np.ndarray
    moved: np.ndarray  # by this step, in texels or blurs, whichever is coarser
    reach: np.ndarray  # pixels of blur with which edges were sought, at least
    bias: np.ndarray
    information: np.ndarray  # on the homography and the bias
    ray: np.ndarray  # (n, m)
    line: np.ndarray  # (n, m, 3)
    weight: np.ndarray  # (n, m) 1 / px2
    design: np.ndarray  # (n, m, 8) pixels per term of a perturbation
    agrees: np.ndarray  # (n, m) was seen clearly, and where the fit puts it
    visible: np.ndarray  # (n, m) could have been seen
    inside: np.ndarray  # (n, s, 3) colour
    outside: np.ndarray  # (n, s) brightness
    step: np.ndarray  # (n, s) pixels of blur
    excess: np.ndarray  # (n, s) measured less expected blur, in square pixels
    speed: np.ndarray  # (n, s) across the edge, in pixels per second
    rim: np.ndarray  # (n, s) pixels
    scale: np.ndarray  # pixels per plane unit
    view: np.ndarray  # (n, height, width)
    streak: np.ndarray  # texels


@dataclass(frozen=True, eq=False)
class Expected:
    """What is known of each card's appearance."""

    sharpness: np.ndarray  # (n, 1) variance of the optical blur, in square pixels
    exposure: np.ndarray  # (n, 1) squared seconds
    foreign: np.ndarray  # (n, s) which samples last showed something else than the card
    biases: list[bias.Bias]
    templates: list[template.Template | None]


class Aligner:
    def __init__(self, camera: Camera, rectangle: Rectangle, grid: template.Grid, light: np.ndarray) -> None:
        self._lens, self._rectangle, self._grid, self._light = lens_of(camera), rectangle, grid, light
        self._camera = camera
        self.near_patch = (np.abs(rectangle.points[:, None] - grid.centres) < _FINGER).astype(float)
        self._is_rigid = camera.calibrated and not camera.readout_time

    def step(self, image: np.ndarray, starts: list[Start], known: Expected, last: CardFit | None) -> CardFit:
        rectangle, lens, edge, patch = self._rectangle, self._lens, np.s_[:, :SAMPLES], np.s_[:, SAMPLES:-2]
        homography = last.homography if last else rectangle.homography(np.array([each.corners for each in starts]))
        spread, bend, reach = np.array([(each.spread, each.bend, each.reach) for each in starts]).T
        biases = np.array([each.mean for each in known.biases])

        profiles = outline.lay(lens, rectangle, homography)
        scale = profiles.across.mean(1)
        reach = last.reach * _NARROWING if last else reach * scale
        rates = np.array([each.rates for each in starts]) @ rectangle.from_corners
        speed = (profiles.outward.conj() * rates).real * lens.focal
        rim = profiles.across * rectangle.rim_widths(np.array([each.eye for each in starts]))
        motion = known.exposure * speed * speed / 12
        blur = known.sharpness + motion + rim * rim / 6
        step = np.maximum(np.sqrt(blur), reach[:, None])
        found, feet = outline.find(image, self._light, lens, profiles, step, rim)

        # Rows of [homography, bias, offset] in pixels: the edges, the patches, and two for rigidity.
        rows = np.zeros((len(starts), SAMPLES + len(self._grid.points) + 2, _UNKNOWNS + 1))
        variance, shared = np.zeros((2, *rows.shape[:2]))  # errors that neighbours share only take weight away
        offset, variance[edge], levers = outline.residuals(found, step, blur, rim)
        rows[:, :SAMPLES, :8], rows[:, :SAMPLES, 16:-1] = rectangle.design * profiles.across[..., None], levers
        rows[:, :SAMPLES, -1] = offset - (levers @ biases[:, 8:, None])[..., 0]
        variance[edge] += MODEL_ERROR**2 * (blur - known.sharpness)
        shared[edge] = (_CROWDING_ERROR * np.minimum(np.abs(found.lasting - 1), 1)) ** 2 * motion
        shared[edge] += (_FOREIGN_ERROR * step) ** 2 * known.foreign

        on_plane = (speed / profiles.across) @ rectangle.velocity_from_speeds * (STREAK * np.sqrt(known.exposure[:, 0]))
        streak = on_plane.real / self._grid.texel.real + 1j * on_plane.imag / self._grid.texel.imag
        printed = homography @ retract(biases[:, :8])
        views, (normal, offset, sigma, textured) = self._patches(image, known, printed, scale, streak)
        patch_ray, patch_line, across = image_lines(printed, self._grid.points, normal, lens.focal)
        rows[:, SAMPLES:-2, :8] = rows[:, SAMPLES:-2, 8:16] = (
            (normal.conj() * across)[..., None] * self._grid.flow
        ).real
        rows[:, SAMPLES:-2, -1] = offset * across
        variance[patch] = (sigma * across) ** 2 + _PATCH_FLOOR**2 * blur.mean(1, keepdims=True)
        shared[patch] = (MODEL_ERROR / 2 * (normal.conj() * on_plane[:, None]).real * across) ** 2 / 12

        ray, line = np.concatenate([profiles.ray, patch_ray], 1), np.concatenate([profiles.line, patch_line], 1)
        margin = np.concatenate(
            [_EDGE_CLEARANCE * step, np.abs(across) * (0.6 * template.PATCH * self._grid.texel.real)], 1
        )
        visible = self._visible(starts, ray, np.concatenate([feet, lens.pixels(patch_ray)], 1), margin)
        visible[:, SAMPLES:] &= textured & ((known.foreign - 0.5) @ self.near_patch <= 0).repeat(2, 1)  # or covered
        variance[:, :-2] = np.where(visible, variance[:, :-2] + bend[:, None] ** 2, np.inf)
        variance[:, -2:] = _rigidity(rows[:, -2:], homography, scale) if self._is_rigid else np.inf

        mean_step = step.mean(1)
        prior = np.zeros((len(starts), _UNKNOWNS, _UNKNOWNS))
        prior[:, 8:, 8:] = [each.information for each in known.biases]
        prior.reshape(len(starts), -1)[:, : 8 * _UNKNOWNS : _UNKNOWNS + 1] = (
            _DAMPING * ((scale / mean_step) ** 2)[:, None]
        )
        change, information, weight, misses = robust_fit(rows, variance + shared, prior, mean_step)

        line[..., 2] -= rows[:, :-2, -1] - (rows[:, :-2, 16:-1] @ change[:, 16:, None])[..., 0]
        widest = ((CLEAR_EDGE * mean_step) ** 2 + bend**2)[:, None]
        agrees = (variance < widest) & (misses < OUTLIER**2 * np.minimum(widest / (variance + shared), 1))
        moved = np.abs(change[:, :8] @ rectangle.corner_flow.T).max(1) / np.maximum(
            self._grid.texel.real, mean_step / scale
        )
        settled = np.clip(
            2 * _SETTLED * spread / NEAR * (spread > NEAR), _SETTLED * np.sqrt(len(starts)), _SETTLED_IN_HASTE
        )
        return CardFit(
            homography=homography @ retract(change[:, :8]),
            is_moving=(moved > settled) | (reach * reach > 1.3 * blur.min(1)),
            moved=moved,
            reach=reach,
            bias=biases + change[:, 8:],
            information=information,
            ray=ray,
            line=line,
            weight=weight[:, :-2],
            design=rows[:, :-2, :8],
            agrees=agrees[:, :-2],
            visible=visible,
            inside=found.inside,
            outside=found.inside[..., 0] + found.contrast[..., 0],
            step=step,
            excess=found.variance * step * step - blur,
            speed=speed,
            rim=rim,
            scale=scale,
            view=np.array(views),
            streak=streak,
        )

    def _patches(
        self, image: np.ndarray, known: Expected, homography: np.ndarray, scale: np.ndarray, streak: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each card's view, and the columns of `template.residuals`."""
        grid, knots = self._grid, self._lens.pixels(planar.warp(homography, self._grid.knots))
        views = [grid.view(image, self._light, *each) for each in zip(knots, scale.tolist(), strict=True)]
        results = [
            template.residuals(grid, *each) for each in zip(known.templates, views, streak.tolist(), strict=True)
        ]
        return views, [np.array(column) for column in zip(*results, strict=True)]

    def _visible(self, starts: list[Start], ray: np.ndarray, pixels: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Which rays are more than `margin` pixels inside the image and clear of other cards."""
        visible = is_framed(self._camera, pixels, margin)
        for row, start in enumerate(starts):
            for quad in start.covers:
                visible[row] &= overlap.depths(quad, ray[row]).min(1) * self._lens.focal < -margin[row]
        return visible


def _rigidity(rows: np.ndarray, homography: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Fill two rows that say that the card's axes are equally long and square to each other. Returns their variance.

    A card that faces the camera shows its tilt only as a slight change of aspect, which the least bias spoils.
    That is also when these rows pin the aspect down, and so they teach the bias.
    """
    gram = homography.swapaxes(1, 2) @ homography
    gram *= (2 * scale / (gram[:, 0, 0] + gram[:, 1, 1]))[:, None, None]
    xx, xy, xz, _, yy, yz, _, _, zz = gram.reshape(-1, 9).T
    rows[..., 2:8] = np.array([[xx, -xy, xy, -yy, xz, -yz], [xy, xx, yy, xy, yz, xz]]).transpose(2, 0, 1)
    rows[:, 0, -1], rows[:, 1, -1] = (yy - xx) / 2, -xy
    slant = xz * xz + yz * yz
    error = _FOCAL_ERROR + np.minimum(_DISTANT / scale, 1) ** 6
    return (_SHAPE_ERROR**2 * (scale * scale + slant) + (error * slant / zz) ** 2)[:, None]
