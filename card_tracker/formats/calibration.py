"""Calibration files, read into the arguments of `Camera`."""

from __future__ import annotations

from os import PathLike
from typing import Any

from card_tracker.errors import InputError
from card_tracker.formats.text import read_yaml


def read_calibration(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a ROS calibration file."""
    document = read_yaml(path)
    try:
        return {
            "width": int(document["image_width"]),
            "height": int(document["image_height"]),
            "matrix": document["camera_matrix"]["data"],
            "distortion": document["distortion_coefficients"]["data"],
            "model": str(document.get("distortion_model", "")),
            "readout_time": float(document.get("readout_time", 0)),
        }
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a ROS calibration ({error}). Make one with `card-tracker calibrate`."
        ) from None
