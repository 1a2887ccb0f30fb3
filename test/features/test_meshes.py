"""Meshes through the public tracker, and through the measure stage where that takes hints."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest

from card_tracker import Camera, Tracker, load_targets
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.formats.meshes import MeshData
from card_tracker.geometry import se3
from card_tracker.settings import Settings
from card_tracker.simulation.catalogue import make_scene
from card_tracker.simulation.meshes import HOME, MODELS, box, handled, solid_scene, write_obj
from card_tracker.simulation.motion import RAY_X, ROLL, TILT_Y, excursion, moving, swing
from card_tracker.simulation.stage import Stage
from card_tracker.tables import Life, Tracks
from card_tracker.targets.mesh import Mesh

pytest.importorskip("trimesh")
SIZE = (480, 360)
TYPED = np.array([0.006, -0.005, 0.015, 0.06, -0.05, 0.05])  # the error of a pose that a person gave


@cache
def clip(name, lens="plumb_bob", readout_time=0.0):
    stage = Stage(np.random.default_rng(5), SIZE, None)
    stage.use_lens(lens, readout_time)
    motion = moving([0, 0, 0.4, *HOME[3:]], swing(0.15 * RAY_X + 0.25 * TILT_Y + 0.3 * ROLL, 2.0))
    scene = solid_scene(stage, motion, name)
    return scene, [frame.image for frame in scene.frames(14)], [scene.poses(k / 30)[name] for k in range(14)]


def mesh(folder, model, pose=None, **keys):
    start = () if pose is None else (*pose[:3, 3], *se3.quaternion_from_rotation(pose[:3, :3]))
    return Mesh(file=str(write_obj(model, folder / "model.obj")), initial_pose=start, **keys)


def seen(tracker, images, first=0):
    """The track in each frame, or None."""
    steps = (tracker.step(image, (first + index) / 30) for index, image in enumerate(images))
    return [next((track for track in tracks if track.state == "tracking"), None) for tracks in steps]


def assert_follows(tracks, truth, metres=0.004, degrees=1.0):
    errors = np.array([se3.difference(track.pose, pose) for track, pose in zip(tracks, truth, strict=True)])
    position, rotation = np.median(np.linalg.norm(errors.reshape(-1, 2, 3), axis=2), axis=0)
    assert position < metres
    assert np.degrees(rotation) < degrees
    return errors / np.sqrt([track.covariance.diagonal() for track in tracks])


@pytest.mark.parametrize(
    ("name", "lens", "readout_time", "degrees"),
    [
        ("bracket", "plumb_bob", 0.0, 0.6),
        ("box", "plumb_bob", 0.03, 1.0),
        ("gourd", "plumb_bob", 0.0, 2.0),
        ("bracket", "equidistant", 0.0, 1.0),
    ],
)
def test_a_solid_is_followed_from_a_rough_pose_with_an_honest_covariance(tmp_path, name, lens, readout_time, degrees):
    scene, images, truth = clip(name, lens, readout_time)
    tracker = Tracker(scene.camera, [mesh(tmp_path, MODELS[name](), se3.perturb(truth[0], TYPED))])
    sigmas = assert_follows(seen(tracker, images)[2:], truth[2:], 0.008 * degrees, degrees)
    assert 0.15 < np.sqrt((sigmas**2).mean()) < 2.5


def test_the_scene_is_followed_in_grey_with_its_own_library():
    scene = make_scene("mesh", size=SIZE)
    targets = load_targets(Path(__file__).parents[2] / "config/scenes/mesh/targets.yaml")
    tracks = seen(Tracker(scene.camera, targets), [cv2.cvtColor(f.image, cv2.COLOR_BGR2GRAY) for f in scene.frames(8)])
    assert_follows(tracks[2:], [scene.poses(k / 30)["bracket"] for k in range(2, 8)], degrees=1.5)
    assert tracks[-1].name == "bracket"


def test_the_pose_is_of_the_files_own_origin_and_unit(tmp_path):
    scene, images, truth = clip("bracket", "plumb_bob", 0.0)
    offset, model = np.array([0.4, -0.3, 0.2]), MODELS["bracket"]()
    truth = np.array(truth) @ se3.make_pose(np.eye(3), -offset)
    target = mesh(tmp_path, MeshData(1000 * (model.vertices + offset), model.faces), truth[0], scale=0.001)
    back = se3.make_pose(np.eye(3), offset)  # errors are judged on the object, and not half a metre from it
    tracks = [replace(track, pose=track.pose @ back) for track in seen(Tracker(scene.camera, [target]), images)[2:]]
    assert_follows(tracks, truth[2:] @ back)


def test_a_round_object_says_that_its_spin_is_unknown(tmp_path):
    scene, images, truth = clip("bottle")
    track = seen(Tracker(scene.camera, [mesh(tmp_path, MODELS["bottle"](), truth[0])]), images)[-1]
    axis = truth[-1][:3, 1]
    assert axis @ track.pose[:3, 1] > np.cos(0.02)
    sigmas = np.sqrt(np.linalg.eigvalsh(track.covariance[3:, 3:]))
    assert sigmas[1] < 0.05
    assert axis @ track.covariance[3:, 3:] @ axis > 0.5
    assert abs(axis @ track.velocity[3:]) < 1.5


@pytest.mark.parametrize("name", ["bracket", "box"])
def test_it_is_let_go_at_once_and_found_again_upside_down(tmp_path, name):
    scene, images, truth = clip(name, "plumb_bob", 0.03 * (name == "box"))
    tracker = Tracker(scene.camera, [mesh(tmp_path, MODELS[name](), truth[0])])
    before = seen(tracker, images)[-1]
    pose = se3.make_pose(se3.rotation_from_vector(np.array([0, 0, 2.8])), np.array([0, 0.03, 0.04])) @ truth[6]
    gone, back = (
        replace(scene, solid=replace(scene.solid, motion=lambda t, p=p: np.array([p] * len(t)))) for p in (-pose, pose)
    )
    assert seen(tracker, [gone.render(0)] * 4, 14) == [None] * 4
    tracks = seen(tracker, [back.render(0)] * 24, 18)
    assert_follows(tracks[-1:], [pose], metres=0.008, degrees=2)
    assert tracks[-1].name == before.name


@pytest.mark.parametrize("seed", range(3))
def test_a_room_without_it_gives_no_track(tmp_path, seed):
    stage = Stage(np.random.default_rng(seed), SIZE, None)
    tracker = Tracker(stage.camera, [mesh(tmp_path, box(), handled(stage)(np.zeros(1))[0])])
    assert seen(tracker, [frame.image for frame in stage.scene().frames(8)]) == [None] * 8


@pytest.mark.parametrize("size", [(32, 32), (33, 700), SIZE])
def test_blank_noisy_and_tiny_images_give_no_track(tmp_path, size):
    noise = np.random.default_rng(0).integers(0, 256, size[::-1], np.uint8)
    tracker = Tracker(Camera.guess(*size), [mesh(tmp_path, box(), moving(HOME)(np.zeros(1))[0])])
    assert seen(tracker, [noise * 0, noise, noise, noise, noise * 0 + 255, noise]) == [None] * 6


def test_without_a_first_pose_it_waits_for_a_hint_that_the_image_confirms(tmp_path):
    scene, images, truth = clip("bracket", "plumb_bob", 0.0)
    extractor = FeatureExtractor(scene.camera, [mesh(tmp_path, MODELS["bracket"]())], Settings())

    def hint(index, change):
        columns = {name: np.zeros((1, *shape), dtype) for name, (dtype, shape) in Tracks.columns().items()}
        columns["life"][0], columns["pose"][0] = Life.PROPOSED, se3.perturb(truth[index], change)
        return Tracks(index / 30, **columns)

    assert not len(extractor.measure(images[0], Tracks.empty(0.0)))
    assert not len(extractor.measure(images[1], hint(1, np.array([-0.15, 0.08, 0, 0, 0, 0]))))
    assert np.abs(se3.difference(extractor.measure(images[2], hint(2, 2 * TYPED)).start[0], truth[2])).max() < 0.02
    assert len(extractor.measure(images[3], Tracks.empty(0.1))) == 1  # and goes on with no estimator


def test_a_room_round_the_camera_is_followed(tmp_path):
    camera, halves = Camera(320, 240, [[200, 0, 160], [0, 200, 120], [0, 0, 1]]), np.array([2.2, 1.6, 1.0])
    rays = camera.unproject(np.stack(np.meshgrid(np.arange(640), np.arange(480)), axis=-1) / 2 - 0.25)
    eyes = [
        se3.make_pose(se3.rotation_from_vector(np.array([1.2, 1.2, 1.2 + 0.02 * k])), np.array([-0.5, 0.02 * k, 0.1]))
        for k in range(8)
    ]
    images = []
    for eye in eyes:  # each wall has its own grey
        directions = rays @ eye[:3, :3].T
        wall = ((np.copysign(halves, directions) - eye[:3, 3]) / directions).argmin(2)
        images.append(cv2.resize(np.uint8([90, 140, 190])[wall], (320, 240), interpolation=cv2.INTER_AREA))
    truth = se3.invert(np.array(eyes))
    target = mesh(tmp_path, MeshData(40 * box().vertices, box().faces), se3.perturb(truth[0], TYPED / 3), anchor=True)
    assert_follows(seen(Tracker(camera, [target]), images)[2:], truth[2:], metres=0.03)


def test_two_copies_of_a_model_never_claim_one_object(tmp_path):
    scene, images, truth = clip("bracket", "plumb_bob", 0.0)
    targets = [mesh(tmp_path, MODELS["bracket"](), truth[0], name=name) for name in ("left", "right")]
    tracker = Tracker(scene.camera, targets)
    tracks = [tracker.step(image, index / 30) for index, image in enumerate(images[:6])]
    assert [track.name for track in tracks[-1]] == ["left"]


def test_a_box_that_vanishes_is_not_held_on_the_books_behind_it(tmp_path):
    stage = Stage(np.random.default_rng(201), (640, 480), None)
    scene = solid_scene(stage, moving(HOME, excursion(1.3 * RAY_X, start=0.15, travel=0.01, stay=5, period=8)), "box")
    tracker = Tracker(scene.camera, [mesh(tmp_path, box(), scene.poses(0)["box"])])
    tracks = seen(tracker, [frame.image for frame in scene.frames(8)])
    assert [track is not None for track in tracks[2:]] == [True] * 3 + [False] * 3
