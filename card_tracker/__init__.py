"""Any card is a 6-DoF marker. The names below are the public interface; every submodule is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from card_tracker.errors import InputError

if TYPE_CHECKING:
    from card_tracker.geometry.camera import Camera
    from card_tracker.settings import Settings
    from card_tracker.targets.library import load_targets
    from card_tracker.tracker import Track, Tracker, detect

__all__ = ["Camera", "InputError", "Settings", "Track", "Tracker", "detect", "load_targets"]
__version__ = "0.1.0"
_HOMES = {"Camera": "geometry.camera", "Settings": "settings", "load_targets": "targets.library"}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a command can catch Ctrl-C while NumPy and OpenCV load."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'tracker')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
