"""Which of a mesh's edges are seen, and which of the image's edges they are matched to."""

import cv2
import numpy as np
import pytest

from card_tracker import Camera
from card_tracker.features.image.window import light_at, light_table, sample
from card_tracker.features.mesh import candidates
from card_tracker.features.mesh.contour import Sampler
from card_tracker.features.mesh.projection import Projection
from card_tracker.features.mesh.rays import Caster
from card_tracker.formats.meshes.data import MeshData, join
from card_tracker.geometry import se3
from card_tracker.geometry.lens import rays_of
from card_tracker.simulation.meshes import box, bracket, gourd
from card_tracker.targets.shape import Shape

CAMERA = Camera(640, 480, [[500, 0, 320], [0, 520, 240], [0, 0, 1]], [-0.2, 0.05, 0, 0, 0])
OBLIQUE = se3.make_pose(se3.rotation_from_vector(np.array([0.5, 0.6, 0.1])), np.array([0.05, 0.02, 0.4]))


def random_pose(seed, distance=0.4):
    return se3.make_pose(se3.rotation_from_vector(np.random.default_rng(seed).normal(size=3)), np.eye(3)[2] * distance)


def nearness(shape, pose, rays):
    """By solving for every ray and face."""
    inverses = np.linalg.pinv(se3.transform(pose, shape.vertices)[shape.faces])
    shares = np.c_[rays.real, rays.imag, np.ones(len(rays))] @ inverses
    return (shares.sum(2) * (shares.min(2) >= 0)).max(0)


@pytest.mark.parametrize(("model", "distance"), [(bracket(), 0.3), (gourd(24), 0.3), (gourd(24), 0.01), (box(), 0.0)])
def test_rays_meet_the_nearest_face_also_from_inside(model, distance):
    shape, rays = Shape(model), np.random.default_rng(1).uniform(-0.2, 0.2, (150, 2)) @ [1, 1j]
    for seed in range(4):
        expected = nearness(shape, pose := random_pose(seed, distance), rays)
        assert expected.any()
        assert np.allclose(Caster(shape, pose).cast(rays)[0], expected)


@pytest.mark.parametrize("model", [bracket(), gourd(24)])
def test_no_sample_is_hidden_and_outer_ones_have_the_background_along_their_normal(model):
    shape = Shape(model)
    for seed in range(6):
        contour = Sampler(CAMERA, shape).contour(pose := random_pose(seed))
        projection = Projection(CAMERA, contour, pose, np.zeros(6))
        assert (nearness(shape, pose, rays_of(projection.places)) * (projection.places[:, 2] - 0.001) < 1).all()
        beside = (projection.pixels + 2 * projection.normals)[contour.outer]
        rays = rays_of(CAMERA.unproject(np.c_[beside.real, beside.imag]))
        assert len(rays) > 60
        assert np.count_nonzero(nearness(shape, pose, rays)) <= 2


def test_a_box_shows_nine_edges_and_not_the_seam_between_two_blocks():
    half = box().vertices * [0.5, 1, 1]
    shape = Shape(join([MeshData(half + np.array([x, 0, 0]), box().faces) for x in (-0.0275, 0.0275)]))
    points = Sampler(CAMERA, shape).contour(OBLIQUE).points
    sides = np.round(points / [0.055, 0.04, 0.025], 6)
    sides = np.where(np.abs(sides) == 1, sides, 0)
    assert len(np.unique(sides[np.abs(sides).sum(1) == 2], axis=0)) == 9
    assert np.count_nonzero(np.abs(sides).sum(1) < 2) <= 2  # where the seam meets a true edge


def test_a_sight_moves_as_its_rows_say():
    contour = Sampler(CAMERA, Shape(bracket())).contour(OBLIQUE)
    change = 1e-6 * np.random.default_rng(0).normal(size=6)
    here, there = (Projection(CAMERA, contour, pose, np.zeros(6)) for pose in (OBLIQUE, se3.perturb(OBLIQUE, change)))
    assert np.allclose(((there.pixels - here.pixels) * here.normals.conj()).real, here.rows @ change, atol=1e-5)


def test_the_pose_chooses_true_edges_over_nearer_and_stronger_ones():
    contour = Sampler(CAMERA, Shape(box())).contour(OBLIQUE)
    truth, rng = Projection(CAMERA, contour, OBLIQUE, np.zeros(6)), np.random.default_rng(0)
    image = np.full((480, 640, 3), 90, np.uint8)
    outline = cv2.convexHull(np.rint(16 * np.c_[truth.pixels.real, truth.pixels.imag]).astype(np.int32))
    cv2.fillConvexPoly(image, outline, (150, 150, 150), cv2.LINE_8, 4)
    for pixel in truth.pixels + truth.normals * rng.choice([-9, -6, 6, 9], len(truth.pixels)):
        cv2.circle(image, (round(pixel.real), round(pixel.imag)), 2, (255, 255, 255), -1)
    projection = Projection(CAMERA, contour, se3.perturb(OBLIQUE, np.array([0.004, -0.003, 0, 0, 0, 0])), np.zeros(6))
    found = candidates.find(cv2.GaussianBlur(image, (0, 0), 0.8), projection, 1.0, None)
    wanted = ((truth.pixels - projection.pixels) * projection.normals.conj()).real
    strongest = found.offsets[found.weights.argmax(0), np.arange(len(wanted))]
    assert (np.abs(strongest - wanted) > 2)[contour.outer].mean() > 0.2
    starts = np.outer([0, 1, -1], [0.003, -0.003, 0, 0, 0, 0])
    changes, odds = candidates.agree(projection, found, starts, projection.metric / 36)
    assert np.abs(projection.rows @ changes[odds.argmax()] - wanted)[contour.outer].mean() < 0.8


def test_light_is_sampled_as_if_decoded_first_also_beyond_the_image():
    rng, light = np.random.default_rng(0), light_table(2.2)
    image = rng.integers(0, 256, (40, 50, 3), np.uint8)
    pixels = (rng.integers(-100, 1800, (19, 30, 2)) / 32 @ [1, 1j]).astype(np.complex64)
    assert np.allclose(light_at(image, light, pixels), sample(light[image], pixels), atol=1e-5)
