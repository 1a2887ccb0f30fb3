"""A calibration's lens model and coefficients, under the names that other programs give them."""

from __future__ import annotations

from typing import Any

from card_tracker.errors import InputError
from card_tracker.files.calibration.values import absent, numbers, word

_DISTORTION = (
    "distortioncoefficients",
    "distortioncoeffs",
    "distcoeffs",
    "distcoefs",
    "distcoeff",
    "distcoef",
    "distortionparameters",
    "distortion",
    "dist",
    "d",
    "d1",
    "distcoeffs1",
    "coeffs",
    "coefficients",
)
LENSES = {
    **dict.fromkeys(("plumbbob", "radtan", "radialtangential", "brownconrady", "none", "nodistortion"), "plumb_bob"),
    **dict.fromkeys(
        ("equidistant", "equi", "fisheye", "kannalabrandt", "kannalabrandt4", "kannalabrandt8"), "equidistant"
    ),
    "rationalpolynomial": "rational_polynomial",
}
_COUNTS = (0, 4, 5, 8, 12, 14)  # of distortion coefficients, in OpenCV's models


def read_lens(entries: dict[str, Any]) -> tuple[str, list[float]]:
    """The model in the file's own words, and its coefficients in OpenCV's order."""
    named = (entries.get(key) for key in ("distortionmodel", "model", "cameramodel", "modeltype", "type"))
    model = entries.get("distortionmodel") or next((each for each in named if word(each or "") in LENSES), None)
    if any(word(entries.get(key)) in ("1", "true") for key in ("fisheyemodel", "fisheye")):
        model = "equidistant"
    value = next(
        (entries[key] for key in _DISTORTION if entries.get(key) is not None), entries if "k1" in entries else None
    )
    if isinstance(value, dict) and "data" not in map(word, value):
        inner = {word(key): item for key, item in value.items()}
        model = inner.get("type", model) if "parameters" in inner else model
        fisheye = LENSES.get(word(model)) == "equidistant"
        order = (
            ["k1", "k2", "k3", "k4"]
            if fisheye
            else ["k1", "k2", "p1", "p2", "k3", *(["k4", "k5", "k6"] * ("k4" in inner))]
        )
        value = [inner.get(key, 0) for key in order] if "k1" in inner else inner.get("parameters")
    misspelt = any(key.startswith(("dist", "coef")) or "ortion" in key for key in entries if key != "distortionmodel")
    if value is None and (misspelt or model) and word(model or "") not in ("none", "nodistortion"):
        raise absent("distortion_coefficients", entries)
    coefficients = [] if value is None else numbers(value, "the distortion")
    model = str(
        model or ("none" if not coefficients else "plumb_bob" if len(coefficients) < 8 else "rational_polynomial")
    )
    if word(model) not in LENSES:
        raise InputError(f"The distortion model '{model}' is not plumb_bob, rational_polynomial or equidistant.")
    if len(coefficients) not in _COUNTS:
        raise InputError(f"There are {len(coefficients)} distortion coefficients, and a lens has 4, 5, 8, 12 or 14.")
    return model, coefficients
