"""Any card is a 6-DoF marker. The names below are the public interface; every submodule is internal."""

from card_tracker.errors import InputError
from card_tracker.geometry.camera import Camera
from card_tracker.settings import Settings
from card_tracker.targets.library import load_targets
from card_tracker.tracker import Track, Tracker

__all__ = ["Camera", "InputError", "Settings", "Track", "Tracker", "load_targets"]
__version__ = "0.1.0"
