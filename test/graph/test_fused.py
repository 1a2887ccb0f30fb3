"""The `fuse` and `mounts` arguments, and the set-ups with two cameras."""

import json

import numpy as np
import pytest
from sensors import BODY_POSE, SENSOR_POSE

from card_tracker import InputError, load_targets
from card_tracker.estimation.fusion.mounts import Mount
from card_tracker.graph.arguments import Arguments
from card_tracker.graph.description import describe
from card_tracker.graph.fused import Fused, make_sensors, mounts_text, read_mounts
from card_tracker.graph.resources import resource, scene_library
from card_tracker.graph.setups import Tablet, TwoCameras, describe_setup
from card_tracker.simulation import pairs
from card_tracker.targets.card import Card

WAND = Fused("card_0", "/wand")


def parameters(graph):
    """Each node's, by its full name."""
    nodes = {}
    for process in graph.processes:
        values = dict(word.split(":=", 1) for word in process.arguments if ":=" in word)
        name = f"{values.pop('__ns', '')}/{process.executable}"
        nodes[name] = {key: json.loads(value) for key, value in values.items()}
    return nodes


def test_entries_name_tracks_or_the_camera():
    targets = [Card(), Card(name="desk", count=1, anchor=True)]
    sensors = make_sensors(" /a , card_3=b/c,camera = /d,desk=ground_truth", "", targets).values()
    assert [(s.target, s.number, s.on_camera) for s in sensors] == [(0, 0, 0), (0, 3, 0), (1, 0, 1), (1, 0, 0)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fuse": "cart_0=/a"}, "no track can be named"),
        ({"fuse": "camera=/a"}, "anchor: true"),
        ({"fuse": "tf:world:wand"}, "fuse:=card_0=ground_truth"),
        ({"fuse": "/a,card_1=/a"}, "twice"),
        ({"fuse": "/card_tracker/card_0/pose"}, "own output"),
        ({"fuse": "card_tracker/card_0/pose", "namespace": "left"}, "own output"),
        ({"fuse": "ground_truth", "source": "topic"}, "there is none"),
        ({"mounts": "new.yaml"}, "Give fuse too"),
        ({"fuse": "/a", "mounts": "/no/such/folder/new.yaml"}, "cannot be written"),
    ],
)
def test_a_mistake_stops_the_launch(arguments, message):
    with pytest.raises(InputError, match=message):
        describe(Arguments(**arguments))


def test_truth_is_fused_only_when_asked_and_then_with_a_warning():
    given = {"source": "topic", "ground_truth": "/wand", "rviz": False}
    plain = describe(Arguments(**given))
    assert "wand" not in str(parameters(plain)["/estimator"]) and "fuse" not in parameters(plain)["/estimator"]
    assert not plain.notes and not describe(Arguments(**given, fuse="/other")).notes
    for fuse in ("/wand", "ground_truth"):
        assert "too small" in describe(Arguments(**given, fuse=fuse)).notes[0]


def test_mounts_come_back_as_they_were_written(tmp_path):
    path, mount = tmp_path / "mounts.yaml", Mount(SENSOR_POSE, BODY_POSE, -0.012, (1e-5, 0.01), calibrated=True)
    path.write_text(mounts_text({WAND: mount}))
    read = read_mounts(str(path), [WAND])[WAND]
    assert np.allclose([read.sensor_pose, read.body_pose], [SENSOR_POSE, BODY_POSE], atol=1e-6)
    assert (read.time_offset, read.sigma, read.calibrated) == (-0.012, (1e-5, 0.01), True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "Expected each entry"),
        ("{version: 2, mounts: {}}", "Upgrade"),
        ("mounts: {/want: {}}", "card_0=/wand"),
        ("mounts: {/wand: {}, card_0=/wand: {}}", "twice"),
        ("mounts: {/wand: 3}", "Expected keys"),
        ("mounts: {/wand: {body: 1}}", "Unknown key"),
        ("mounts: {/wand: {body_pose: [0, 0, 0, 0, 0, 0, 0]}}", "unit quaternion"),
        ("mounts: {/wand: {body_pose: [1e200, 0, 0, 0, 0, 0, 1]}}", "metres"),
        ("mounts: {/wand: {sigma: [2, 0.1]}}", "metres and radians"),
        ("mounts: {/wand: {time_offset: .nan}}", "seconds"),
    ],
)
def test_a_bad_mounts_file_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        read_mounts(str(tmp_path / "bad.yaml"), [WAND])


def test_the_second_camera_shares_settings_but_nothing_of_the_first_cameras_own(tmp_path):
    (tmp_path / "params.yaml").write_text(
        f"/**: {{ros__parameters: {{coast_time: 1.0, camera: {resource('config/camera.yaml')}}}}}"
    )
    given = {"source": "topic", "second_source": "topic", "params_file": str(tmp_path / "params.yaml")}
    nodes = parameters(describe_setup(TwoCameras(**given, namespace="cell", fuse="/wand", rviz=False)))
    assert [name for name in nodes if "second" in name] == ["/cell/second/feature_detector", "/cell/second/estimator"]
    assert nodes["/cell/estimator"]["fuse"] == "card_0=second/card_tracker/card_0/pose,/wand"
    assert nodes["/cell/second/estimator"]["coast_time"] == 1 and not nodes["/cell/second/estimator"]["fuse"]
    assert nodes["/cell/feature_detector"]["camera"] and not nodes["/cell/second/feature_detector"]["camera"]


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (TwoCameras(source="topic"), "Give the second camera too"),
        (TwoCameras(second_source="topic"), "brings its own"),
        (TwoCameras(source="0", second_source="0"), "the same one"),
        (TwoCameras(source="topic", second_source="topic", second_image_topic="/camera/image_raw"), "the same one"),
        (Tablet(source="topic", second_source="topic"), "Give second_targets"),
    ],
)
def test_a_set_up_needs_both_its_cameras(setup, message):
    with pytest.raises(InputError, match=message):
        describe_setup(setup)


def test_the_simulated_tablet_is_mounted_as_its_file_says():
    given = parameters(describe_setup(Tablet(rviz=False)))["/estimator"]
    (sensor,) = make_sensors(given["fuse"], given["mounts"], load_targets(scene_library("tablet"))).values()
    mounts = [sensor.mount.sensor_pose, sensor.mount.body_pose]
    assert sensor.on_camera and np.allclose(mounts, [pairs.MODEL_FROM_WATCHER, pairs.TABLET_FROM_RIG], atol=1e-6)
