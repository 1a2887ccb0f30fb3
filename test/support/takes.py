"""Made-up motion, and the files that trackers and mocap systems write of it."""

import subprocess

import numpy as np
from commands import COMMAND

from card_tracker.formats.trajectory import Take, Trajectory
from card_tracker.geometry import se3

NOISE = np.array([2e-4, 2e-4, 8e-4, 4e-3, 4e-3, 1e-3])  # of a card at half a metre


def card_tracker(*arguments, status=0):
    """Run the installed command."""
    command = [*COMMAND, *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def waving(seed, extent=(0.08, 0.06, 0.08, 0.4, 0.4, 0.5)):
    """A function from times to camera_from_card, which never repeats."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.5, 4, (5, 6)), rng.uniform(0, 7, (5, 6))
    rest = se3.make_pose(np.diag([1.0, -1, -1]), np.array([0, 0, 0.5]))
    return lambda times: se3.perturb(rest, np.sin(times[:, None, None] * rates + phases).sum(axis=1) * extent / 2.5)


def random_pose(rng, reach):
    return se3.make_pose(se3.rotation_from_quaternion(rng.normal(size=4)), rng.uniform(-reach, reach, 3))


def noisy(poses, rng, scale=1.0):
    return se3.perturb(poses, rng.normal(size=(len(poses), 6)) * NOISE * scale)


def distance(pose, other):
    """Millimetres and degrees."""
    change = se3.difference(pose, other)
    return np.linalg.norm(change[:3]) * 1e3, np.degrees(np.linalg.norm(change[3:]))


def take(times, **bodies):
    return Take("test", {name: trajectory(times, poses) for name, poses in bodies.items()})


def values(poses):
    return np.column_stack([poses[:, :3, 3], se3.quaternion_from_rotation(poses[:, :3, :3])])


def write_tum(path, times, poses):
    np.savetxt(path, np.column_stack([times, values(poses)]), "%.9f", header="timestamp tx ty tz qx qy qz qw")
    return path


def motive_text(times, bodies, unit="Meters", per_metre=1):
    """An export in format 1.25, with an error column and a marker for each body. NaN poses are blank cells."""
    columns = [
        (kind, name, f'"ID{index}"', "", quantity, axis)
        for index, name in enumerate(bodies)
        for kind, quantity, axes in (
            ("Rigid Body", "Rotation", "XYZW"),
            ("Rigid Body", "Position", "XYZ"),
            ("Rigid Body", "Mean Marker Error", [""]),
            ("Rigid Body Marker", "Position", "XYZ"),
        )
        for axis in axes
    ]
    starts = (",Type", ",Name", ",ID", ",Parent", ",", "Frame,Time (Seconds)")
    lines = ["Format Version,1.25,Take Name,Test,Take Notes,,Rotation Type,Quaternion,Length Units," + unit, ""]
    lines += [",".join([start, *cells]) for start, cells in zip(starts, zip(*columns, strict=True), strict=True)]
    tables = [values(poses) for poses in bodies.values()]
    cells = np.hstack([part for t in tables for part in (t[:, 3:], t[:, :3] * per_metre, np.full((len(t), 4), 9.0))])
    for frame, (time, row) in enumerate(zip(times, cells, strict=True)):
        lines.append(f"{frame},{time:.6f}," + ",".join("" if np.isnan(value) else f"{value:.6f}" for value in row))
    return "\n".join(lines) + "\n"


def trajectory(times, poses, **columns):
    """From 4x4 poses, which are NaN where the body was lost."""
    return Trajectory.from_rows(np.column_stack([times, values(poses)]), **columns)
