"""How a square is lit, as a whole and patch by patch. `sums` are each patch's products, from `Aligner._sums`."""

from __future__ import annotations

import numpy as np

GAINS = (0.125, 8.0)  # of a matching patch, over the whole square's; a shadow takes no more
_AGREEING = 0.02  # misfit of a sample, in squared contrasts, at which a patch's weight falls to a quarter


def overall(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The light of black, and of white above it (n,), from the patches that agree best."""
    terms = sums[..., [0, 0, 1, 0, 1, -1], [0, 1, 1, -1, -1, -1]]
    weight = np.ones((len(sums), 1, sums.shape[1]))
    for _ in range(2):
        count, model, square, seen, product, _ = (weight @ terms)[:, 0].T + 1e-9
        contrast = np.maximum((count * product - model * seen) / (count * square - model * model + 1e-9), 1e-4)
        black = (seen - contrast * model) / count
        expansion = np.array([black**2, 2 * black * contrast, contrast**2, -2 * black, -2 * contrast, count * 0 + 1])
        misfit = (terms @ expansion.T[..., None])[..., 0] / (terms[..., 0] + 1) / contrast[:, None] ** 2
        weight = 1 / (1 + np.abs(misfit[:, None]) / _AGREEING) ** 2
    return black, contrast


def eliminate(
    sums: np.ndarray, black: np.ndarray, contrast: np.ndarray, belief: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normal equations (n, patches, 7, 7) for what a patch's own gain and offset do not explain, in its own contrast.

    Also returns the model's sum of squares about its mean, and the offset and the gain (n, patches, 2).
    """
    mix = np.tile(np.eye(sums.shape[2]), (len(sums), 1, 1, 1))
    mix[:, 0, 0, -1], mix[:, 0, 1, -1], mix[:, 0, -1, -1] = -black / contrast, -1.0, 1 / contrast
    sums = mix.swapaxes(2, 3) @ sums @ mix
    lighting = damped_inverse(sums[..., :2, :2], belief) @ sums[..., :2, 2:]
    equations, gain = sums[..., 2:, 2:] - sums[..., 2:, :2] @ lighting, 1 + lighting[..., 1, -1]
    equations[..., -1, -1] -= belief[..., 0, 0] * (lighting[..., -1] ** 2).sum(2)  # a shadow is no misfit
    own = 1 / np.clip(gain, *GAINS)[..., None]
    equations[..., -1, :] *= own
    equations[..., -1] *= own
    variance = sums[..., 1, 1] - sums[..., 0, 1] ** 2 / (sums[..., 0, 0] + 1e-6)
    return equations, np.maximum(variance, 0), np.stack([lighting[..., 0, -1], gain], axis=2)


def damped_inverse(matrices: np.ndarray, damping: float | np.ndarray) -> np.ndarray:
    """Of symmetric matrices (..., 2, 2), with something added to their diagonals."""
    damped = matrices + damping * np.eye(2)
    determinant = damped[..., :1, :1] * damped[..., 1:, 1:] - damped[..., :1, 1:] ** 2
    return damped[..., ::-1, ::-1] * (np.array([[1, -1], [-1, 1]]) / determinant)
