"""The images against geometry that OpenCV computes independently."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from card_tracker.geometry import se3
from card_tracker.simulation import make_scene
from card_tracker.simulation.motion import resting
from card_tracker.simulation.raster import Texture, View
from card_tracker.simulation.sensor import BT709, SRGB, Sensor, ToneCurve
from card_tracker.simulation.slab import Slab, expose
from card_tracker.simulation.stage import ID1, Stage

NOISELESS = Sensor(full_well=math.inf, curve=ToneCurve(1.0))


def flat(value):
    return Texture(lambda: np.full((54, 86, 3), value, np.uint8))


def plain_card(motion, value=255, thickness=0.0):
    return Slab(ID1.size, ID1.corner_radius, thickness, motion, flat(value), flat(value), np.zeros(3))


def camera_with(model, readout_time=0.0):
    stage = Stage(np.random.default_rng(0), (641, 363), None)
    stage.use_lens(model, readout_time)
    return stage.camera


def project(camera, points):
    arguments = (points.reshape(-1, 1, 3), np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)
    projection = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    return projection(*arguments)[0].reshape(-1, 2)


def random_pose(rng, camera):
    ray = camera.unproject(rng.uniform([0.25, 0.35], [0.75, 0.65]) * [camera.width, camera.height])
    rotation = se3.rotation_from_vector(rng.uniform(-0.35, 0.35, 3)) @ np.diag([1.0, -1, -1])
    spin = se3.rotation_from_vector(np.array([0, 0, rng.uniform(0, 7)]))
    return se3.make_pose(rotation @ spin, ray * camera.matrix[0, 0] / 1500)


def covered(layer, camera):
    image = np.zeros((camera.height, camera.width), np.float32)
    image[layer.box.region] = 1 - layer.clear
    return image


def edge_offsets(coverage, to_pixels, reach=4):
    """For each side, how many pixels outside its true place the edge lies, by the area under its profiles."""
    offsets, steps = [], np.arange(-reach, reach, 0.125) + 0.0625
    for start, end in zip(ID1.corners, np.roll(ID1.corners, -1, axis=0), strict=True):
        share = np.linspace(0.2, 0.8, 97)[:, None]
        points, ahead = (to_pixels(start + (share + nudge) * (end - start)) for nudge in (0, 1e-4))
        outward = (ahead - points)[:, ::-1] * [1, -1] / np.linalg.norm(ahead - points, axis=1, keepdims=True)
        x, y = np.moveaxis(points[:, None] + outward[:, None] * steps[:, None], -1, 0).astype(np.float32)
        offsets.append((cv2.remap(coverage, x, y, cv2.INTER_LINEAR).mean() - 0.5) * 2 * reach)
    return np.array(offsets)


@pytest.mark.parametrize("model", ["plumb_bob", "rational_polynomial", "equidistant"])
def test_edges_have_no_bias_through_any_lens(model):
    camera, rng = camera_with(model), np.random.default_rng(1)
    view, offsets = View(camera), []
    for pose in [random_pose(rng, camera) for _ in range(12)]:
        coverage = covered(expose(plain_card(resting(pose)), view), camera)
        offsets.append(edge_offsets(coverage, lambda points, pose=pose: project(camera, se3.transform(pose, points))))
    assert np.abs(offsets).max() < 0.015
    assert abs(np.mean(offsets)) < 0.003


def test_edges_have_no_bias_in_the_finished_image():
    scene = replace(make_scene("still", size=(640, 360)), sensor=replace(NOISELESS, blur=1.0))
    pose = scene.poses(0)["card_0"]
    white, black = (replace(scene, cards=(plain_card(resting(pose), value),)).render(0) for value in (240, 0))
    coverage = (white.astype(np.float32) - black).mean(2) / scene.room.lighting(scene.camera)
    coverage /= np.median(coverage[coverage > coverage.max() / 2])
    offsets = edge_offsets(coverage, lambda points: project(scene.camera, se3.transform(pose, points)))
    assert np.abs(offsets).max() < 0.02


def test_the_corners_are_rounded_by_their_radius():
    camera = replace(camera_with("plumb_bob"), distortion=np.zeros(5))
    pose = se3.make_pose(np.diag([1.0, -1, -1]), np.array([0.001, 0.002, 0.2]))
    area = covered(expose(plain_card(resting(pose)), View(camera)), camera).sum(dtype=float)
    per_square_metre = camera.matrix[0, 0] * camera.matrix[1, 1] / 0.2**2
    cut_off = np.prod(ID1.size) - area / per_square_metre
    assert cut_off == pytest.approx((4 - np.pi) * ID1.corner_radius**2, rel=0.03)


def test_the_rim_widens_the_outline_on_the_near_side_alone():
    camera = camera_with("plumb_bob")
    pose = se3.make_pose(se3.rotation_from_vector(np.array([np.pi - 0.8, 0, 0])), np.array([0, 0, 0.2]))
    coverage = covered(expose(plain_card(resting(pose), thickness=ID1.thickness), View(camera)), camera)
    face, back = (
        edge_offsets(coverage, lambda points, z=z: project(camera, se3.transform(pose, points - [0, 0, z])))
        for z in (0, ID1.thickness)
    )
    near = 0 if se3.transform(pose, ID1.corners)[0, 2] < 0.2 else 2
    assert face[near] > 1
    assert abs(back[near]) < 0.015
    assert np.abs(np.delete(face, near)).max() < 0.015


def sliding(speed):
    def motion(times):
        return se3.make_pose(
            np.tile(np.diag([1.0, -1, -1]), (len(times), 1, 1)),
            np.outer(times, [speed, 0, 0]) + np.array([0, 0.02, 0.3]),
        )

    return motion


def test_motion_blur_is_centred_on_the_stamp_and_as_long_as_the_exposure():
    camera, exposure = replace(camera_with("plumb_bob"), distortion=np.zeros(5)), 0.01
    row = covered(expose(plain_card(sliding(1.2)), View(camera), 0.0, exposure), camera)[210]
    assert np.average(np.arange(len(row)), weights=row) == pytest.approx(camera.matrix[0, 2], abs=0.01)
    # Each of the two edges is a ramp, over which coverage (1 - coverage) sums to a sixth of its length.
    assert 3 * (row * (1 - row)).sum() == pytest.approx(1.2 * exposure * camera.matrix[0, 0] / 0.3, rel=0.02)


def test_a_rolling_shutter_exposes_each_row_at_its_own_time():
    camera = replace(camera_with("plumb_bob", readout_time=0.03), distortion=np.zeros(5))
    coverage = covered(expose(plain_card(sliding(1.2)), View(camera)), camera)
    for row in (182, 210, 245):
        delay = 0.03 * (row / (camera.height - 1) - 0.5)
        centre = camera.matrix[0, 2] + camera.matrix[0, 0] * 1.2 * delay / 0.3
        assert np.average(np.arange(camera.width), weights=coverage[row]) == pytest.approx(centre, abs=0.01)


@pytest.mark.parametrize(
    ("curve", "codes"), [(SRGB, [7, 118, 255]), (BT709, [2, 104, 255]), (ToneCurve(2.0), [11, 108, 255])]
)
def test_tone_curves_give_the_standard_codes(curve, codes):
    for light, code in zip([0.002, 0.18, 1.5], codes, strict=True):
        image = replace(NOISELESS, curve=curve).develop(np.full((8, 8, 3), light, np.float32), np.zeros(1), None)
        assert (image == code).all()


def test_noise_follows_the_count_of_electrons():
    sensor = Sensor(full_well=400.0, read_noise=5.0, curve=ToneCurve(1.0))
    for light in (0.1, 0.5):
        image = sensor.develop(np.full((200, 200, 3), light, np.float32), np.zeros(1), np.random.default_rng(0))
        assert image.std() == pytest.approx(255 * np.sqrt(400 * light + 25) / 400, rel=0.02)


def test_redrawing_only_near_the_cards_leaves_no_seam():
    scene = replace(make_scene("crossing", size=(480, 270)), sensor=replace(NOISELESS, blur=1.1, sharpening=0.8))
    whole = replace(scene, sensor=replace(scene.sensor, flicker=1e-9))
    for stamp in (0.0, 1.2):
        assert cv2.absdiff(scene.render(stamp), whole.render(stamp)).max() <= 1
