"""Scenes with printed codes. Their libraries in config/scenes describe the same things, and a test holds them equal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from card_tracker.geometry import se3
from card_tracker.simulation import faces
from card_tracker.simulation.motion import ROLL, TILT_Y, Motion, moving, resting, sway
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.scene import Scene, Truth
from card_tracker.simulation.slab import Slab
from card_tracker.simulation.stage import ID1, Stage
from card_tracker.targets import keys
from card_tracker.targets.base import Target
from card_tracker.targets.bundle import Bundle, Member
from card_tracker.targets.fiducial import Fiducial

_INK, _PAPER = 30, 238  # pixel values
_TEXELS = 48  # along a cell
_MARGIN = 1  # cells of paper around a square
_CUBE_SIDE = 0.06  # metres
_FACES = np.pi / 2 * np.array([[0, 0, 0], [0, 1, 0], [0, 2, 0], [0, -1, 0], [-1, 0, 0], [1, 0, 0]])  # rotation vectors
_TUMBLE = np.pi / 6 * (TILT_Y + ROLL / 2)  # radians a second
_BEHIND = se3.make_pose(np.eye(3), np.array([0.0, 0.0, -100.0]))


@dataclass(frozen=True, eq=False, kw_only=True)
class TagScene(Scene):
    """The prints are among its decoys."""

    bodies: dict[Target, Motion]

    def poses(self, stamp: float) -> dict[str, np.ndarray]:
        own = {target.name: motion(np.array([stamp]))[0] for target, motion in self.bodies.items()}
        return super().poses(stamp) | own

    def truth(self, stamp: float) -> list[Truth]:
        """The bodies come last. Their `visible` is the share of their corners that are in the image."""
        truths, poses = super().truth(stamp), self.poses(stamp)
        for target in self.bodies:
            pixels = self.camera.project(se3.transform(poses[target.name], target.corners))
            framed = ((pixels >= 0) & (pixels <= [self.camera.width - 1, self.camera.height - 1])).all(1)
            width, height, _ = np.ptp(target.corners, axis=0)
            truths.append(Truth(target.name, poses[target.name], (width, height), True, float(framed.mean()), 0.0))
        return truths


def fiducials(stage: Stage) -> Scene:
    """An AprilTag, an ArUco marker and a 16-bit square, drifting beside a plain card."""
    tags = [
        Fiducial(name="april", family="apriltag_36h11", id=0, size=0.05),
        Fiducial(name="aruco", family="aruco_5x5_100", id=7, size=0.05),
        Fiducial(name="square", family="square_16", id=9000, size=0.05),
    ]
    motions = []
    for across, down in ((-0.69, 0.2), (-0.27, -0.2), (0.15, 0.2), (0.62, -0.15)):
        wander = sway(stage.rng, [0.04 * stage.field[0], 0.3 * stage.field[1], 0.04, 0.45, 0.5, 0.6], rate=0.25)
        motions.append(moving([across * stage.field[0], down * stage.field[1], 0.46, -0.2, 0, 0], wander))
    return tag_scene(stage, dict(zip(tags, motions[:3], strict=True)), stage.card(motions[3]), duration=6.0)


def bundle(stage: Stage) -> Scene:
    """A cube with a code on each side, turned over a desk whose anchor is a code and a plain card."""
    stage.room = replace(stage.room, pitch=0.8, distance=0.55, clearing=0.2)
    desk = Bundle(
        name="desk",
        anchor=True,
        members=(Member(Fiducial(id=10, size=0.06), shifted(-0.15, 0)), Member(ID1, shifted(0.15, 0))),
    )
    wander = sway(stage.rng, [0.03, 0.06, 0.03, 0.5, 0.0, 0.5], rate=0.2)
    motion = moving([0, -0.08, 0.38, 0.3, 0.5, 0], wander, lambda times: np.outer(times, _TUMBLE))
    lying = resting(stage.room.lying(0, -0.09, ID1.thickness, 0))
    return tag_scene(stage, {cube(): motion, desk: lying}, duration=6.0)


def cube() -> Bundle:
    """Its origin is its centre."""
    turns = se3.rotation_from_vector(_FACES)
    poses = np.column_stack([turns[..., 2] * _CUBE_SIDE / 2, se3.quaternion_from_rotation(turns)])
    tags = [Fiducial(id=number, size=0.8 * _CUBE_SIDE) for number in range(len(poses))]
    return Bundle(name="cube", members=tuple(map(Member, tags, map(tuple, poses.tolist()))))


def shifted(x: float, y: float, z: float = 0.0) -> keys.Pose:
    return (x, y, z, *keys.IDENTITY[3:])


def tag_scene(stage: Stage, bodies: dict[Target, Motion], *cards: Slab, duration: float = 2.0) -> TagScene:
    """Fiducials, and bundles of fiducials and cards, each in its motion."""
    prints = []
    for target, motion in bodies.items():
        prints += parts(stage, target.members if isinstance(target, Bundle) else [Member(target)], motion)
    return TagScene(**vars(stage.scene(*cards, decoys=tuple(prints), duration=duration)), bodies=bodies)


def parts(stage: Stage, members: Sequence[Member], motion: Motion) -> list[Slab]:
    """The fiducials and cards of one body."""
    moved = [(member.target, _fixed(motion, member.placings[0])) for member in members]
    return [
        _paper(part, own) if isinstance(part, Fiducial) else stage.card(own, faces.bank_front) for part, own in moved
    ]


def _paper(fiducial: Fiducial, motion: Motion) -> Slab:
    """A matt square with the code on it."""
    cells = np.where(np.pad(fiducial.picture, _MARGIN, constant_values=True), _PAPER, _INK).astype(np.uint8)
    front = Texture(lambda: np.kron(cells[..., None], np.ones((_TEXELS, _TEXELS, 3), np.uint8)))
    side = fiducial.size * len(cells) / len(fiducial.picture)
    return Slab((side, side), 0.0, 0.0, motion, front, front, np.ones(3))


def _fixed(motion: Motion, body_from_part: np.ndarray) -> Motion:
    """While a part faces away its body hides it, so it is put behind the camera."""

    def poses(times: np.ndarray) -> np.ndarray:
        moved = motion(times) @ body_from_part
        middle = moved[len(moved) // 2]
        return moved if middle[:3, 2] @ middle[:3, 3] < 0 else _BEHIND @ moved

    return poses
