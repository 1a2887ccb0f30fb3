"""Several targets on one body give one pose, whichever of them are seen."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from prints import CAMERA, draw, errors, facing

from card_tracker import Tracker
from card_tracker.geometry import se3
from card_tracker.graph.resources import resource
from card_tracker.simulation import faces
from card_tracker.simulation.fiducials import cube, parts, shifted, tag_scene
from card_tracker.simulation.meshes import HOME, solid_scene
from card_tracker.simulation.motion import moving, sway
from card_tracker.simulation.raster import Texture
from card_tracker.simulation.stage import ID1, Stage
from card_tracker.targets.bundle import Bundle, Member
from card_tracker.targets.fiducial import Fiducial
from card_tracker.targets.mesh import Mesh

HALF_TURN = (0.0, 0.0, 1.0, 0.0)


def board(*places, size=0.05, **keys):
    return Bundle(members=tuple(Member(Fiducial(id=n, size=size), shifted(*at)) for n, at in enumerate(places)), **keys)


def follow(told, real, poses, hidden=lambda frame, member: False):
    """The errors (frames, 3) of `told`, which must be tracked under one id from the third frame on."""
    tracker, results = Tracker(CAMERA, [told]), []
    for frame, pose in enumerate(poses):
        placed = [(each.target, pose @ each.placings[0]) for n, each in enumerate(real.members) if not hidden(frame, n)]
        tracks = tracker.step(draw(placed, frame), frame / 30)
        if frame >= 2:
            assert [(track.id, track.state) for track in tracks] == [(0, "tracking")], frame
            results.append(errors(tracks[0], pose))
    return np.array(results)


def drift(count, depth=0.45):
    return [facing(0.001 * frame, 0, depth, 0.3, 0.01 * frame, 0.1) for frame in range(count)]


def test_a_cube_is_held_through_a_half_turn():
    poses = [
        facing(0, 0, 0.3, 0.3, 0, 0) @ facing(0, 0, 0, 0, angle, 0) @ facing(0, 0, 0)
        for angle in np.linspace(0.3, 3.5, 30)
    ]
    result = follow(cube(), cube(), poses)
    assert (result.mean(0) < [0.15, 0.1, 6]).all() and (result.max(0) < [0.5, 0.5, 16.8]).all()


@pytest.mark.parametrize("target", [cube(), cube().members[0].target], ids=["bundle", "code"])
def test_photos_that_are_seconds_apart_and_unrelated(target):
    tracker, rng = Tracker(CAMERA, [target]), np.random.default_rng(0)
    for frame in range(6):
        pose = facing(
            *rng.uniform(-0.07, 0.07, 2), rng.uniform(0.3, 0.5), *rng.uniform(-0.6, 0.6, 2), rng.uniform(-2, 2)
        )
        tracks = tracker.step(draw([(each.target, pose @ each.placings[0]) for each in cube().members]), 2.0 * frame)
        if frame >= 2:
            assert [(track.id, track.state) for track in tracks] == [(0, "tracking")]
            truth = pose if isinstance(target, Bundle) else pose @ cube().members[0].placings[0]
            assert np.less(errors(tracks[0], truth)[:2], [1, 0.5]).all()


def test_two_codes_fix_the_tilt_better_than_one():
    pair, poses = board((-0.15, -0.1), (0.15, 0.1)), [facing(0, 0, 0.8, 0.1, 0.1, 0)] * 6
    both, one = follow(pair, pair, poses), follow(pair, pair, poses, lambda _, member: member == 1)
    assert both[:, 1].mean() < one[:, 1].mean() and both[:, 0].mean() < one[:, 0].mean() / 3
    assert max(both[:, 2].max(), one[:, 2].max()) < 16.8


def test_an_anchor_gives_the_cameras_pose_as_it_pans_from_code_to_code():
    wall = board((2.0, 1.0), (2.7, 1.2), (3.4, 1.0), size=0.15, anchor=True)
    cameras = [facing(2.7, 1.1, 1.2, 0, angle, 0) for angle in np.linspace(0.65, -0.65, 40)]
    poses = se3.invert(np.array(cameras))
    tracker = Tracker(CAMERA, [wall])
    for frame, pose in enumerate(poses):
        tracks = tracker.step(
            draw([(each.target, pose @ each.placings[0]) for each in wall.members], frame), frame / 30
        )
        if frame >= 2:
            [track] = tracks
            assert (track.id, track.state) == (0, "tracking")
            assert np.linalg.norm(se3.difference(se3.invert(track.pose), cameras[frame])[:3]) < 0.008


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_owns_up_to_a_layout_that_was_measured_with_a_ruler(seed):
    places, rng = np.array([(-0.07, -0.04, 0), (0.07, -0.04, 0), (0, 0.05, 0)]), np.random.default_rng(seed)
    real = board(*(places + rng.normal(0, 0.001, places.shape)))
    result = follow(board(*places), real, drift(10), lambda frame, member: frame > 6 and member > 0)
    assert result[0, 0] > 0.3 and (result.max(0) < [2, 1, 16.8]).all()  # least squares would tilt it by 4 to 12 degrees


def test_a_code_in_the_wrong_place_is_left_out_and_reported(caplog):
    told, real = board((-0.07, -0.04), (0.07, -0.04), (0, 0.05)), board((-0.07, -0.04), (0.07, -0.04), (0.04, 0.05))
    with caplog.at_level(logging.WARNING, "card_tracker"):
        result = follow(told, real, drift(24))
    [warning] = caplog.messages
    assert result[:, 0].max() < 0.3 and warning.startswith("Member 3 of 'bundle'")
    assert np.allclose(yaml.safe_load(re.search(r"\[.*\]", warning)[0]), shifted(0.04, 0.05), atol=0.003)


def test_the_majority_overrules_a_spare_print_that_was_seen_first():
    told, real = board((-0.07, -0.04), (0.07, -0.04), (0, 0.05)), board((-0.07, -0.04), (0.07, -0.04), (0.06, 0.07))
    result = follow(told, real, drift(14), lambda frame, member: frame < 4 and member < 2)
    assert result[0, 0] > 50 and result[-1, 0] < 0.3


def test_two_bundles_and_a_member_by_itself():
    left, tag = board((-0.035, 0), (0.035, 0), name="left"), Fiducial(id=0, size=0.05)
    right = Bundle(name="right", members=(Member(Fiducial(id=5, size=0.05), (0.0, 0.03, 0.0, *HALF_TURN)),))
    poses = {"left": facing(-0.08, 0, 0.45, 0.4, 0, 0), "right": facing(0.1, 0, 0.45, 0, 0.4, 0)}
    image = draw(
        [(each.target, poses[body.name] @ each.placings[0]) for body in (left, right) for each in body.members]
    )
    poses["tag"], tracker = poses["left"] @ left.members[0].placings[0], Tracker(CAMERA, [left, tag, right])
    tracks = [tracker.step(image, frame / 30) for frame in range(3)][-1]
    assert {track.name: errors(track, poses[track.name])[0] < 0.5 for track in tracks} == dict.fromkeys(poses, True)


def held(seed):
    stage = Stage(np.random.default_rng(seed), (640, 360), None)
    stage.room = replace(stage.room, shadow=0.0)
    return stage, moving([0, 0, 0.4, 0.3, 0.2, 0.2], sway(stage.rng, [0.03, 0.02, 0.02, 0.2, 0.2, 0.2]))


def test_a_plain_card_carries_a_bundle_but_cannot_start_one():
    stage, motion = held(1)
    card = Member(ID1, (0.05, 0.0, 0.0, *HALF_TURN))
    body = Bundle(members=(Member(Fiducial(size=0.05), shifted(-0.05, 0)), card))
    whole = tag_scene(stage, {body: motion})
    bare = replace(whole, decoys=whole.decoys[1:])
    tracker = Tracker(whole.camera, [body])
    results = [tracker.step((whole if 4 <= n < 12 else bare).render(n / 30), n / 30) for n in range(16)]
    assert results[:4] == [[]] * 4
    [track] = results[-1]
    assert track.state == "tracking" and np.less(errors(track, whole.poses(15 / 30)["bundle"]), [3, 1, 16.8]).all()


def test_plain_cards_are_known_by_their_layout_among_others():
    stage, motion = held(2)
    across = (0.0, 0.0, np.sqrt(0.5), np.sqrt(0.5))
    body = Bundle(members=(Member(ID1, shifted(-0.09, 0.01)), Member(ID1, (0.0, 0.0, 0.0, *across))))
    scene = tag_scene(stage, {body: motion}, stage.card(moving([0.35, 0, 0.4, 0.3, 0.2, 0]), faces.striped_back))
    tracker = Tracker(scene.camera, [body])
    [track] = [tracker.step(*frame) for frame in scene.frames(8)][-1]
    assert np.less(errors(track, scene.poses(7 / 30)["bundle"]), [2, 1.5, 16.8]).all()


@pytest.mark.parametrize("starter", [Fiducial(size=0.05), ID1], ids=["code", "card"])
def test_a_mesh_starts_from_what_is_attached_to_it_and_goes_on_alone(starter):
    stage = Stage(np.random.default_rng(1), (640, 360), None)
    motion = moving(HOME, sway(stage.rng, [0.03, 0.02, 0.02, 0.1, 0.1, 0.1]))
    attached = Member(starter, (0.0, 0.085, 0.03, *HALF_TURN))
    body = Bundle(members=(Member(Mesh(file=str(resource("config/scenes/mesh/bracket.cao")))), attached))
    both = solid_scene(stage, motion, decoys=tuple(parts(stage, [attached], motion)))
    bare, tracker = replace(both, decoys=()), Tracker(both.camera, [body])
    first = next(frame for frame in range(30) if tracker.step(both.render(frame / 30), frame / 30))
    for frame in range(first + 1, first + 9):
        [track] = tracker.step((both if frame < first + 6 else bare).render(frame / 30), frame / 30)
        assert track.state == "tracking"
        assert np.less(errors(track, both.poses(frame / 30)["bracket"])[:2], [3, 1.5]).all()


def test_a_code_printed_on_a_card_is_both_and_tells_the_card_which_way_is_up():
    stage, motion = held(3)
    tag, face = Fiducial(size=0.04), np.full((540, 856, 3), 235, np.uint8)
    face[70:470, 60:460] = np.kron(np.where(tag.picture, 235, 30), np.ones((50, 50)))[..., None]
    face = Texture(face[::-1, ::-1].copy)
    scene = stage.scene(stage.card(motion, front=face))
    body = Bundle(members=(Member(ID1), Member(tag, (0.0168, 0.0, 0.0, *HALF_TURN))))
    tracker, truth = Tracker(scene.camera, [ID1, tag, body]), scene.poses(5 / 30)["card_0"]
    tracks = {track.name: track for track in [tracker.step(*frame) for frame in scene.frames(6)][-1]}
    assert errors(tracks["card_0"], truth)[0] < 2
    assert np.less(errors(tracks["tag"], truth @ body.members[1].placings[0]), [1, 0.5, 16.8]).all()
    assert np.less(errors(tracks["bundle"], truth), [1, 0.5, 16.8]).all()
