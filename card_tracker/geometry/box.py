"""A rectangle of an image's pixels."""

from __future__ import annotations

from typing import NamedTuple

from card_tracker.geometry.camera import Camera


class Box(NamedTuple):
    """A range of pixels. Right and bottom are excluded."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def region(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int, camera: Camera) -> Box:
        """With a margin on every side, cut to the image."""
        right, bottom = min(self.right + margin, camera.width), min(self.bottom + margin, camera.height)
        return Box(max(self.left - margin, 0), max(self.top - margin, 0), right, bottom)

    def within(self, outer: Box) -> tuple[slice, slice]:
        """This box's region of an array that holds `outer`."""
        return Box(
            self.left - outer.left, self.top - outer.top, self.right - outer.left, self.bottom - outer.top
        ).region
