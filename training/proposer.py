"""The proposal network: a small feature pyramid that gives each cell a card's log odds and its four corners."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from card_tracker.features.detect.networks import OUTSIDE, STRIDE, pairs
from card_tracker.features.detect.proposals import CROP, DIAGONALS, OFFSET_UNIT, cell_centres
from training.dataset import Scene, recoloured
from training.fitting import convolution, export, fit, run

_SIDE, _BATCH = CROP, 16
_CELLS = cell_centres(*np.indices((_SIDE // STRIDE,) * 2)).ravel()
_SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
_FRAME = pairs((_SQUARE + 1 + 1j) * _SIDE / 2)
# Of a card's half sides: cells within the first answer for it, and the second are not judged
_CORE, _FRINGE = 0.5, 0.85
_LEAST_VISIBLE = 0.5


class Proposer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(
            convolution(3, 16, 2), convolution(16, 32, 2), convolution(32, 32, 2), convolution(32, 32)
        )
        self.down = nn.ModuleList([convolution(32, 48, 2), convolution(48, 64, 2)])
        self.blocks = nn.ModuleList(
            nn.Sequential(*(convolution(n, n) for _ in range(depth))) for n, depth in ((48, 2), (64, 3))
        )
        self.up = nn.ModuleList([convolution(48, 32, size=1), convolution(64, 48, size=1)])
        self.merge = nn.ModuleList([convolution(32, 32), convolution(48, 48)])
        self.head = nn.Conv2d(32, 10, 3, 1, 1)
        assert self.head.bias is not None
        self.head.weight.data *= 0.1
        self.head.bias.data[:] = torch.tensor([-4, 0, *pairs(_SQUARE / 2).ravel()])

    def forward(self, picture: Tensor) -> Tensor:
        levels = [self.stem(picture)]
        for down, block in zip(self.down, self.blocks, strict=True):
            level = down(levels[-1])
            levels.append(level + block(level))
        level = levels.pop()
        for index in (1, 0):
            level = self.merge[index](levels[index] + functional.interpolate(self.up[index](level), scale_factor=2.0))
        return self.head(level)


def train(scenes: list[Scene], seed: int, steps: int, work: Path, weights: Path, start: Path | None = None) -> None:
    torch.manual_seed(seed)
    network = Proposer()

    def losses(step: int) -> dict[str, Tensor]:
        rng = np.random.default_rng([seed, step])
        pictures, targets = zip(
            *(_example(scenes[row], rng) for row in rng.integers(len(scenes), size=_BATCH)), strict=True
        )
        return _losses(run(network, np.array(pictures)).flatten(2).transpose(1, 2), torch.from_numpy(np.array(targets)))

    fit(network, losses, steps, work / "proposer.pt", start)
    export(network, _SIDE, weights / "proposer.onnx")


def _losses(output: Tensor, target: Tensor) -> dict[str, Tensor]:
    """Focal loss on the odds, and the corners' error in card sizes, whichever corner comes first."""
    odds, is_card, weight = output[..., 0], target[..., 0], target[..., 1]
    entropy = functional.binary_cross_entropy_with_logits(odds, is_card, reduction="none")
    found, wanted = output[is_card > 0], target[is_card > 0]
    offsets = found[:, 2:] * OFFSET_UNIT * found[:, 1:2].clamp(-3, 3).exp()
    errors = torch.stack([(offsets - wanted[:, 3:].roll(2 * turn, 1)).abs().mean(1) for turn in range(4)]).amin(0)
    return {
        "odds": (entropy * weight * (odds.sigmoid() - is_card).abs()).sum() / (8 * _BATCH),
        "corners": 8 * (errors / wanted[:, 2] * wanted[:, 1]).sum() / (wanted[:, 1].sum() + 1e-6),
    }


def _example(scene: Scene, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A crop, mostly with a card in it, and for each cell: is it a card's, its weight, the card's size, its corners."""
    corners, visible = scene.corners[scene.cards].astype(complex), scene.visible[scene.cards]
    chosen = (
        corners[rng.choice(np.flatnonzero(visible > 0.4))] if (visible > 0.4).any() and rng.random() < 0.8 else None
    )
    diagonal = 70.0 if chosen is None else abs(chosen[0] - chosen[2])
    shrink = (
        max(diagonal / np.exp(rng.uniform(*np.log(DIAGONALS))), 1.0) if chosen is not None else rng.uniform(0.7, 2.6)
    )
    shrink = max(min(shrink, rng.uniform(2, 2.6)), diagonal / DIAGONALS[1] * (chosen is not None))
    image = scene.image(halved=shrink > 1.5)
    scale = 2 if shrink > 1.5 else 1
    extent, reach = np.array(image.shape[1::-1]) * scale, _SIDE * shrink / 2
    centre = rng.uniform(0, extent) if chosen is None else pairs(chosen).mean(0) + rng.uniform(-0.75, 0.75, 2) * reach
    centre = np.clip(centre, np.minimum(0.85 * reach, extent / 2), np.maximum(extent - 0.85 * reach, extent / 2))
    is_mirrored = rng.random() < 0.5
    linear = (
        np.linalg.matrix_power([[0, -1], [1, 0]], rng.choice([0, 0, 0, 1, 2, 3])) * [1 - 2 * is_mirrored, 1] / shrink
    )
    shift = _SIDE / 2 - linear @ centre
    warp = np.column_stack([linear * scale, shift + linear @ np.full(2, (scale - 1) / 2)])
    picture = cv2.warpAffine(recoloured(image, rng), warp, (_SIDE, _SIDE), borderValue=OUTSIDE)
    corners = ((pairs(corners) @ linear.T + shift) @ [1, 1j])[:, :: -1 if is_mirrored else 1]
    return picture, _targets(corners, visible)


def _targets(corners: np.ndarray, visible: np.ndarray) -> np.ndarray:
    target = np.zeros((len(_CELLS), 11), np.float32)
    target[:, 1] = 1
    for quad, share in zip(corners, visible, strict=True):
        area = cv2.contourArea(pairs(quad)) + 1e-3
        framed = cv2.intersectConvexConvex(pairs(quad), _FRAME)[0] / area
        if min(framed, share) < 0.15:
            continue
        homography = cv2.getPerspectiveTransform(pairs(quad), pairs(_SQUARE))
        out = np.abs(cv2.perspectiveTransform(pairs(_CELLS)[None], homography)[0]).max(1)
        nearest = np.abs(_CELLS - quad.mean())
        target[((out < _FRINGE) | (nearest < STRIDE)) & (target[:, 0] == 0), 1] = 0
        diagonal = np.abs(quad[:2] - quad[2:]).mean()
        if min(framed, share) > _LEAST_VISIBLE and 0.9 * DIAGONALS[0] < diagonal < 1.15 * DIAGONALS[1]:
            core = (out < _CORE) | (nearest == nearest.min())
            target[core, :3] = 1, 4 / np.sqrt(core.sum()), np.sqrt(area)
            target[core, 3:] = pairs(quad - _CELLS[core, None]).reshape(-1, 8)
    return target
