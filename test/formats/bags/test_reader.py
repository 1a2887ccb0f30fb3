"""Bags of every kind, written by rosbags' own writers."""

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from takes import waving

from card_tracker import Camera, InputError
from card_tracker.formats.bags import messages
from card_tracker.formats.bags.frames import image_topic, read_frames
from card_tracker.formats.bags.reader import Bag
from card_tracker.formats.bags.types import typestore
from card_tracker.formats.bags.writer import BagWriter
from card_tracker.formats.takes import read_take

CAMERA = Camera(64, 48, [[70, 0, 31], [0, 71, 24], [0, 0, 1]], [0.1, 0, 0, 0, 0])
ZOOMED = Camera(64, 48, [[140, 0, 31], [0, 142, 24], [0, 0, 1]])
START, STEP = 1_700_000_000_123_456_789, 10_000_000
POSES = waving(5)(np.arange(6) / 100)


def image(index, stamp=None):
    return messages.image_message(
        np.full((48, 64), index, np.uint8), START + index * STEP if stamp is None else stamp, "cam"
    )


def recording():
    """The calibration comes after the first image, with a stamp of its own, and later changes."""
    for index, pose in enumerate(POSES):
        yield "/cam/image_raw", image(index)
        if index in (0, 1, 3):
            yield "/cam/camera_info", messages.camera_info_message(ZOOMED if index == 3 else CAMERA, 5, "cam")
        yield "/wand/pose", messages.pose_message(pose, START + index * STEP, "/world")


def write(path, kind, entries):
    store = typestore(kind.startswith("ros1"))
    if kind.startswith("ros1"):
        writer = rosbag1.Writer(path)
        if kind != "ros1":
            writer.set_compression(writer.CompressionFormat[kind.split()[1]])
    else:
        storage, *mode = kind.split()
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if mode:
            writer.set_compression(rosbag2.CompressionMode[mode[0]], rosbag2.CompressionFormat.ZSTD)
    with writer:
        links = {}
        for order, (topic, message) in enumerate(entries):
            name = message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, name, typestore=store)
            data = typestore().serialize_cdr(message, name)
            writer.write(
                links[topic], START + order, typestore().cdr_to_ros1(data, name) if kind.startswith("ros1") else data
            )
    return path


def ours(path, entries):
    with BagWriter(path) as bag:
        for order, (topic, message) in enumerate(entries):
            bag.write(topic, message, START + order)
            bag.flush()
    return path


def frames_of(path):
    with Bag(path) as bag:
        return list(read_frames(bag))


@pytest.mark.parametrize(
    "kind",
    [
        "ros1",
        "ros1 BZ2",
        "ros1 LZ4",
        "SQLITE3",
        "SQLITE3 FILE",
        "SQLITE3 MESSAGE",
        "MCAP",
        "MCAP FILE",
        "MCAP MESSAGE",
        "MCAP STORAGE",
    ],
)
def test_every_kind_gives_the_same_frames_and_poses(tmp_path, kind):
    path = write(tmp_path / "take.bag", kind, recording())
    frames, wand = frames_of(path), read_take(path).bodies["/wand/pose"]
    assert [(frame.stamp_ns, frame.image[0, 0]) for frame in frames] == [(START + n * STEP, n) for n in range(6)]
    assert [frame.camera.matrix[0, 0] for frame in frames] == [70] * 4 + [140] * 2
    assert frames[0].camera is frames[3].camera and frames[0].camera.distortion[0] == 0.1
    assert np.allclose(wand.poses(), POSES) and wand.frame == "world"


@pytest.mark.parametrize("kind", ["SQLITE3", "MCAP"])
def test_split_files_follow_their_numbers_without_any_metadata(tmp_path, kind):
    (tmp_path / "split").mkdir()
    for index in (1, 2, 10):
        (part,) = write(tmp_path / str(index), kind, [("/image", image(index))]).glob(f"{index}*")
        part.rename(tmp_path / "split" / f"take_{index}{part.suffix}")
    assert [frame.image[0, 0] for frame in frames_of(tmp_path / "split")] == [1, 2, 10]


def test_a_file_that_was_cut_anywhere_gives_what_came_before(tmp_path, caplog):
    data = (ours(tmp_path / "whole", recording()) / "whole_0.mcap").read_bytes()
    counts = []
    for length in range(8, len(data), 211):
        (tmp_path / "cut.mcap").write_bytes(data[:length])
        with Bag(tmp_path / "cut.mcap") as bag:
            counts.append(sum(entry.message is not None for entry in bag.messages(["/cam/image_raw"])))
    assert counts == sorted(counts) and set(counts) == set(range(7)) and "cut short" in caplog.text


def test_damage_gives_frames_or_a_message(tmp_path):
    data, rng = (ours(tmp_path / "whole", recording()) / "whole_0.mcap").read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for _ in range(60):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(len(data), size=8)] = rng.integers(256, size=8)
        damaged.tofile(tmp_path / "damaged.mcap")
        try:
            outcomes.add(len(frames_of(tmp_path / "damaged.mcap")) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_broken_frame_is_skipped_and_an_empty_calibration_is_none(tmp_path, caplog):
    broken, info = image(1), messages.camera_info_message(CAMERA, 0, "cam")
    broken.data, info.k = broken.data[:100], np.zeros(9)
    entries = [("/camera_info", info), *(("/image", each) for each in (image(0), broken, image(2)))]
    assert [(frame.image[0, 0], frame.camera) for frame in frames_of(ours(tmp_path / "bag", entries))] == [
        (0, None),
        (2, None),
    ]
    assert "Skipping a frame" in caplog.text and "not calibrated" in caplog.text


def test_unstamped_images_get_their_recording_time(tmp_path):
    frames = frames_of(ours(tmp_path / "bag", [("/image", image(index, stamp=0)) for index in range(3)]))
    assert [frame.stamp_ns - START for frame in frames] == [0, 1, 2]


def test_each_image_topic_has_its_own_calibration(tmp_path):
    entries = [
        (topic, image(0)) for topic in ("/a/depth/image_raw", "/b/image_corrected", "/b/image_rect", "/c/image_raw")
    ]
    entries += [
        (f"/{n}/camera_info", messages.camera_info_message(c, 0, "")) for n, c in (("a", ZOOMED), ("b", CAMERA))
    ]
    with Bag(ours(tmp_path / "bag", entries)) as bag:
        assert image_topic(bag).name == "/b/image_corrected"
        raw, rectified, other = (
            next(read_frames(bag, t)).camera for t in ("b/image_corrected", "b/image_rect", "c/image_raw")
        )
        assert (raw.distortion[0], rectified.distortion[0], rectified.matrix[0, 0], other) == (0.1, 0, 70, None)
        with pytest.raises(InputError, match="Did you mean '/c/image_raw'"):
            image_topic(bag, "/c/imag_raw")


def test_tf_frames_are_given_in_their_root(tmp_path):
    mount, robot = POSES[0], waving(6)
    entries = [("/tf_static", messages.tf_message([("robot", "mount", mount), ("map", "dock", mount)], 0))]
    for index, pose in enumerate(POSES):
        entries.append(
            ("/tf", messages.tf_message([("/map", "/robot", robot(np.array([index / 100]))[0])], START + index * STEP))
        )
        entries.append(("/tf", messages.tf_message([("mount", "wand", pose)], START + index * STEP + STEP // 2)))
    take = read_take(ours(tmp_path / "bag", entries))
    wand = take.bodies["wand"]
    assert wand.frame == "map" and wand.left_out["missing"] == 1 and list(take.fixed) == ["dock"]
    assert np.allclose(wand.poses(), robot(np.arange(5) / 100 + 0.005) @ mount @ POSES[:5], atol=2e-4)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "is empty"), (b"hello", "does not start"), (b"#ROSBAG V2.0\n", "reindex")]
)
def test_what_is_no_bag_names_its_cause(tmp_path, content, cause):
    (tmp_path / "take.bag").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Bag(tmp_path / "take.bag")


def test_a_database_opens_under_a_name_that_looks_like_a_url(tmp_path):
    path = write(tmp_path / "take", "SQLITE3", recording()).rename(tmp_path / "take #2? 100%41 caf\udce9")
    assert len(frames_of(path)) == len(POSES)
