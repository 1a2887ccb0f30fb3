"""The optimiser's loop, and export to the ONNX that every supported OpenCV reads."""

from __future__ import annotations

import copy
import hashlib
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from card_tracker.features.detect.networks import standardised

_RATE, _DECAY = 3e-3, 0.05  # AdamW's peak learning rate, and its weight decay
_WARM_UP, _COOL_DOWN = 0.02, 0.7  # shares of the steps
_TUNING = 0.2  # of that rate, for a network that is already trained
_REPORT = 500  # steps between reports, and between checkpoints


def convolution(inputs: int, outputs: int, stride: int = 1, size: int = 3) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def run(network: nn.Module, pictures: np.ndarray) -> Tensor:
    """In bfloat16, which is twice as fast where the processor has it."""
    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        return network(torch.from_numpy(standardised(pictures)).permute(0, 3, 1, 2)).float()


def fit(
    network: nn.Module, losses: Callable[[int], dict[str, Tensor]], steps: int, checkpoint: Path, start: Path | None
) -> None:
    """Minimise the sum of each step's losses, from scratch or more gently from the checkpoint `start`.

    A run that was interrupted goes on from its own checkpoint.
    """
    if start:
        network.load_state_dict(torch.load(start / checkpoint.name)[1])
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser, first = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY, fused=True), 0
    if checkpoint.exists():
        first, weights, moments = torch.load(checkpoint)
        network.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    totals, started = dict[str, float](), time.monotonic()
    for step in range(first + 1, steps + 1):
        done = step / steps
        optimiser.param_groups[0]["lr"] = (
            _RATE * (_TUNING if start else 1) * min(done / _WARM_UP, 1, (1 - done) / _COOL_DOWN + 0.005)
        )
        parts = losses(step)
        optimiser.zero_grad()
        torch.stack(list(parts.values())).sum().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 5.0, foreach=True)
        optimiser.step()
        totals = {name: totals.get(name, 0.0) + part.item() / _REPORT for name, part in parts.items()}
        if step % _REPORT == 0 or step == steps:
            means = ", ".join(f"{name} {total:.4f}" for name, total in totals.items())
            print(f"{checkpoint.stem}: step {step} of {steps}, {time.monotonic() - started:.0f} s, {means}", flush=True)
            torch.save((step, network.state_dict(), optimiser.state_dict()), checkpoint)
            totals = {}


def export(network: nn.Module, side: int, path: Path) -> None:
    """Also lists the checksums of all the weights in that folder."""
    network, example = copy.deepcopy(network).eval(), (torch.zeros(1, 3, side, side),)
    axes = {"picture": {2: "height", 3: "width"}} if path.stem == "proposer" else None
    torch.onnx.export(
        network, example, path, input_names=["picture"], dynamic_axes=axes, opset_version=11, dynamo=False
    )
    sums = (
        f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.name}\n" for each in sorted(path.parent.glob("*.onnx"))
    )
    path.with_name("SHA256SUMS").write_text("".join(sums))
