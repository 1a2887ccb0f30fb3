"""Writes a calibration as ROS YAML."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import yaml


def write_calibration(path: Path, camera: Any, comment: str = "") -> None:
    """Write a `Camera` as ROS YAML, under a comment."""

    def block(values: np.ndarray) -> dict[str, Any]:
        return {"rows": values.shape[0], "cols": values.shape[1], "data": values.ravel().tolist()}

    document = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": "camera",
        "camera_matrix": block(camera.matrix),
        "distortion_model": camera.model,
        "distortion_coefficients": block(camera.distortion[None]),
        "rectification_matrix": block(np.eye(3)),
        "projection_matrix": block(camera.matrix @ np.eye(3, 4)),
        **({"readout_time": float(camera.readout_time)} if camera.readout_time else {}),
    }
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    path.write_text(heading + yaml.safe_dump(document, sort_keys=False, default_flow_style=None), encoding="utf-8")
