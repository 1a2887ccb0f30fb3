"""An outside pose brings a lost card back, with all that was learned of it."""

import numpy as np

from card_tracker import Settings
from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.estimation.fusion.sensor import OutsidePose, Sensor
from card_tracker.estimation.fusion.stage import FusingEstimator
from card_tracker.estimation.motion import predict
from card_tracker.features.extractor import FeatureExtractor
from card_tracker.simulation import make_scene
from card_tracker.tables import Life
from card_tracker.targets.card import Card


def test_a_card_that_moved_in_the_dark_is_followed_from_the_first_frame_of_light():
    scene, sensor = make_scene("handheld", seed=3, size=(640, 360)), Sensor(0, 0, False, Mount(np.eye(4), np.eye(4)))
    extractor = FeatureExtractor(scene.camera, [Card()], Settings())
    estimator, tracks = FusingEstimator(scene.camera, [Card()], Settings(), [sensor]), []
    for index in range(46):
        stamp = index / 30
        sensor.hear(OutsidePose(stamp - 0.1, scene.poses(stamp - 0.1)["card_0"], np.zeros((6, 6))))
        image = np.zeros((360, 640, 3), np.uint8) if 12 <= index < 45 else scene.render(stamp)
        tracks.append(estimator.update(extractor.measure(image, predict(estimator.tracks, stamp))))
    before, after = tracks[11], tracks[45]
    assert np.linalg.norm(after.pose[0, :3, 3] - before.pose[0, :3, 3]) > 0.04
    assert before.life.tolist() == after.life.tolist() == [Life.TRACKING]
    assert (after.key, after.epoch, after.id) == (before.key, before.epoch, before.id), "it was not found afresh"
    assert np.linalg.norm(after.pose[0, :3, 3] - scene.poses(1.5)["card_0"][:3, 3]) < 0.002
