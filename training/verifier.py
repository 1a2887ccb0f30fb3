"""The verification network: from a rectified view, whether it is a card, where its sides are, and how surely.

Its negatives are the scenes' other rectangles, the panels printed on cards, and later the proposal network's mistakes.
Those that it takes for cards are moved to where it would put their corners, and shown again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from card_tracker.features.detect.networks import SPAN, VIEW, VIEW_CORNERS, pairs, rectified
from card_tracker.features.detect.proposals import ROLLS, propose
from card_tracker.features.detect.verifier import CELLS, OUTPUT_UNIT, decoded
from card_tracker.features.overlap import UPRIGHT
from card_tracker.geometry.planar import is_convex, rectangle_homography, warp
from training.dataset import Scene, recoloured
from training.drawing.canvas import HEIGHT, WIDTH, Kind
from training.fitting import convolution, export, fit, run

_SCENES, _VIEWS = 16, 3  # in a batch, and of each
_RIGHT, _WRONG, _NEAR = 0.04, 0.1, 0.3  # mean error of the corners, in sides: a card, not one, and worth refining
_LEAST_VISIBLE = 0.5
_SHARES = np.array([0.5, 0.3, 0.2])  # of views: at cards, at proposals, and at other rectangles
_UNMINED = 0.45  # share of the steps before proposals come in
_MOST_PROPOSALS = 8  # of a scene
_REPLAYED, _MOST_HARD = 5, 12_000  # hard negatives in a batch, and that are remembered
_IGNORED = -100
_WAYS = np.concatenate([ROLLS, ROLLS[:, ::-1]])


class Verifier(nn.Module):
    """Its output is as `decoded` takes it."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(
            convolution(3, 16, 2), convolution(16, 32, 2), convolution(32, 32), convolution(32, 48, 2)
        )
        self.blocks = nn.ModuleList(nn.Sequential(convolution(n, n), convolution(n, n)) for n in (48, 64))
        self.down, self.up = convolution(48, 64, 2), convolution(64, 48, size=1)
        self.sides = nn.Sequential(convolution(48, 48), nn.Conv2d(48, 4, 3, 1, 1))
        summary = nn.Conv2d(96, 128, 3, bias=False), nn.BatchNorm2d(128), nn.ReLU()
        self.kinds = nn.Sequential(convolution(64, 96, 2), *summary, nn.Conv2d(128, 4, 1))

    def forward(self, view: Tensor) -> Tensor:
        fine = self.stem(view)
        fine = fine + self.blocks[0](fine)
        coarse = self.down(fine)
        coarse = coarse + self.blocks[1](coarse)
        sides = self.sides(fine + functional.interpolate(self.up(coarse), scale_factor=2.0))
        return torch.cat([self.kinds(coarse).flatten(1), sides.flatten(1)], 1)


def mine(scene: Scene) -> np.ndarray:
    """What the exported proposal network makes of a scene."""
    found = [(propose(scene.image(halved=scale > 1)), scale) for scale in (1, 2)]
    corners = np.concatenate([(quads + 0.5 + 0.5j) * scale - 0.5 - 0.5j for (quads, _), scale in found])
    corners = corners[np.argsort(-np.concatenate([odds for (_, odds), _ in found]))]
    return corners[_usable(corners)][:_MOST_PROPOSALS]


class _Examples:
    def __init__(self, scenes: list[Scene]) -> None:
        self._scenes, self._hard = scenes, deque[tuple[int, np.ndarray]](maxlen=_MOST_HARD)
        shown = [(each.visible > _LEAST_VISIBLE) & _usable(each.corners) for each in scenes]
        self._cards, self._others = (
            [
                each.corners[rows & ((each.kind != Kind.OTHER) == is_card)]
                for each, rows in zip(scenes, shown, strict=True)
            ]
            for is_card in (True, False)
        )
        self.use(self._others)
        self.is_mined = False

    def use(self, proposals: list[np.ndarray]) -> None:
        self._pools, self.is_mined = (self._cards, proposals, self._others), True
        sizes = np.sqrt([[len(quads) for quads in pool] for pool in self._pools])
        self._chances = sizes / sizes.sum(1, keepdims=True) * _SHARES[:, None]
        self._by_scene = np.cumsum(self._chances.sum(0))

    def batch(self, rng: np.random.Generator) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each view's scene, the view, and image_from_view."""
        chosen: list[tuple[int, list[np.ndarray]]] = []
        for row in np.searchsorted(self._by_scene, rng.random(_SCENES) * self._by_scene[-1]).tolist():
            pools = rng.choice(len(_SHARES), _VIEWS, p=self._chances[:, row] / self._chances[:, row].sum())
            quads = ((self._pools[pool][row], pool == 0) for pool in pools)
            chosen.append((row, [_jittered(own[rng.integers(len(own))], rng, is_card) for own, is_card in quads]))
        for _ in range(_REPLAYED if self._hard else 0):
            row, corners = self._hard[rng.integers(len(self._hard))]
            chosen.append((row, [_jittered(corners, rng, False)]))
        views = (
            (row, rectified(image, quad))
            for row, quads in chosen
            for image in [self._scenes[row].image()]
            for quad in quads
        )
        return [(row, recoloured(view, rng), homography) for row, (view, homography) in views]

    def remember(self, row: int, output: np.ndarray, image_from_view: np.ndarray) -> None:
        corners = decoded(output, image_from_view).corners
        if self.is_mined and _usable(corners[None])[0]:
            self._hard.append((row, corners))


def train(
    scenes: list[Scene],
    proposals: Callable[[], list[np.ndarray]],
    seed: int,
    steps: int,
    work: Path,
    weights: Path,
    start: Path | None = None,
) -> None:
    torch.manual_seed(seed)
    network, examples = Verifier(), _Examples(scenes)

    def losses(step: int) -> dict[str, Tensor]:
        if (start or step > _UNMINED * steps) and not examples.is_mined:
            examples.use(proposals())
        batch = examples.batch(np.random.default_rng([seed, step]))
        targets = np.array(
            [_target(scenes[row], np.linalg.inv(homography)) for row, _, homography in batch], np.float32
        )
        output = run(network, np.array([view for _, view, _ in batch]))
        results = output.detach().numpy().astype(float)
        for index in np.flatnonzero((results[:, 3] > -1) & (targets[:, 1] == 0))[:_REPLAYED]:
            examples.remember(batch[index][0], results[index], batch[index][2])
        return _losses(output, torch.from_numpy(targets))

    fit(network, losses, steps, work / "verifier.pt", start)
    export(network, VIEW, weights / "verifier.onnx")


def _losses(output: Tensor, target: Tensor) -> dict[str, Tensor]:
    """Cross entropy, and the distances' Laplace likelihood. Cells near a side count most."""
    near, judged = target[:, 1] == 1, target[:, 1] != _IGNORED
    distance, spread = output[near, 4:].chunk(2, 1)
    errors, spread = (distance - target[near, 2:] / OUTPUT_UNIT).abs(), spread.clamp(-4, 3)
    weight = (-spread.detach() / 2).exp() * (0.1 + (target[near, 2:].abs() < 0.35))
    return {
        "kind": functional.cross_entropy(output[:, :3], target[:, 0].long()),
        "near": 0.4 * functional.binary_cross_entropy_with_logits(output[judged, 3], target[judged, 1]),
        "sides": 2 * (errors * weight).mean(),
        "spread": 0.3 * (errors.detach() * (-spread).exp() + spread).mean(),
    }


def _usable(corners: np.ndarray) -> np.ndarray:
    sides, centres = np.abs(corners - np.roll(corners, 1, axis=1)), corners.mean(1)
    framed = (np.abs(centres.real - WIDTH / 2) < WIDTH / 2) & (np.abs(centres.imag - HEIGHT / 2) < HEIGHT / 2)
    return is_convex(corners) & framed & (sides.min(1) > np.maximum(sides.max(1) / 7, 11)) & (sides.max(1) > 22)


def _jittered(corners: np.ndarray, rng: np.random.Generator, is_card: bool) -> np.ndarray:
    """Off by a little or by much, at its corners or by a whole side. Any corner comes first, either way round."""
    low, high = (0.02, 0.12) if is_card and rng.random() < 0.45 else (0.003, 0.025)
    sigma = low * (high / low) ** rng.random()
    moves = sigma * (rng.normal(size=(4, 2)) * 0.6 + rng.normal(size=2) * 0.5) @ [1, 1j]
    outward = rng.normal(0, sigma, 4)
    if is_card and rng.random() < 0.15:
        outward[rng.integers(4)] += rng.uniform(-0.3, 0.25)
    moves += np.array([-outward[0], outward[2], outward[2], -outward[0]]) + 1j * np.repeat([-outward[1], outward[3]], 2)
    moved = warp(cv2.getPerspectiveTransform(pairs(VIEW_CORNERS), pairs(corners)), VIEW_CORNERS + SPAN * moves)
    return (moved if is_convex(moved) else corners)[_WAYS[rng.integers(len(_WAYS))]]


def _target(scene: Scene, view_from_image: np.ndarray) -> np.ndarray:
    """The kind, whether a card is near, and how far each cell lies beyond that card's sides."""
    target = np.zeros(2 + CELLS.size)
    if not len(cards := scene.cards):
        return target
    seen = warp(view_from_image, scene.corners[cards].astype(complex).ravel()).reshape(-1, 4)[:, _WAYS]
    seen = (seen - VIEW_CORNERS.mean()) / (SPAN / 2)
    errors = np.abs(seen - UPRIGHT).mean(2) / 2 + (scene.visible[cards, None] < 0.25)
    card, way = np.unravel_index(errors.argmin(), errors.shape)
    error, is_visible = errors[card, way], scene.visible[cards[card]] > _LEAST_VISIBLE
    target[0] = Kind.OTHER if error > _WRONG else scene.kind[cards[card]] if error < _RIGHT and is_visible else _IGNORED
    target[1] = 0 if error > 1.3 * _NEAR else 1 if error < _NEAR and is_visible else _IGNORED
    if target[1] == 1:
        on_card = warp(np.linalg.inv(rectangle_homography(seen[card, way], 1 + 1j)), CELLS[0] + 1j * CELLS[1])
        target[2:] = (np.sign(CELLS) * [on_card.real, -on_card.imag] - 1).ravel().clip(-1.5, 1.5)
    return target
