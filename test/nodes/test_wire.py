"""Messages as bytes, against rclpy's own serialiser. Names of every length try every alignment."""

import array
import struct

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from outside import START, header, matrix
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image, PointCloud2, PointField
from tf2_msgs.msg import TFMessage

from card_tracker.geometry import se3
from card_tracker.nodes import wire

NAMES = ["x" * length for length in range(9)] + ["œil"]
TURNS = Rotation.from_rotvec([*np.pi * np.eye(3), [0, 0, 0], *np.random.default_rng(0).normal(0, 2, (20, 3))])
POSES = se3.make_pose(TURNS.as_matrix(), np.random.default_rng(1).normal(size=(len(TURNS), 3)))


@pytest.mark.parametrize("name", NAMES)
def test_rclpy_reads_the_poses_that_were_written(name):
    head, covariance = header(START, name), np.arange(36.0).reshape(6, 6).T
    numbers = {"y" * index: wire.pose_numbers(pose) for index, pose in enumerate(POSES)}

    one = deserialize_message(wire.pose_bytes(head, numbers[""], covariance), PoseWithCovarianceStamped)
    all_ = deserialize_message(wire.poses_bytes(head, numbers.values()), PoseArray)
    links = deserialize_message(wire.transforms_bytes(head, numbers), TFMessage).transforms

    assert all(message.header == head for message in (one, all_, *links))
    assert np.allclose(matrix(one.pose.pose), POSES[0])
    assert np.array_equal(one.pose.covariance, covariance.ravel())
    assert np.allclose([matrix(pose) for pose in all_.poses], POSES)
    assert np.allclose([matrix(link.transform) for link in links], POSES)
    assert [link.child_frame_id for link in links] == list(numbers)
    assert all(values[6] >= 0 and np.linalg.norm(values[3:]) == pytest.approx(1) for values in numbers.values())
    assert deserialize_message(wire.poses_bytes(head, []), PoseArray) == PoseArray(header=head)


@pytest.mark.parametrize("name", NAMES)
def test_what_rclpy_wrote_is_read(name):
    common = {"header": header(START, name), "width": 3, "data": array.array("B", range(len(name)))}
    image = Image(height=2, encoding=name[1:], is_bigendian=1, step=7, **common)
    cloud = PointCloud2(fields=[PointField(name=n, offset=5, datatype=7, count=len(n)) for n in NAMES], **common)

    as_image, as_cloud = wire.read_image(serialize_message(image)), wire.read_cloud(serialize_message(cloud))

    assert list(as_image) == [getattr(image, key) for key in as_image._fields]
    assert (as_cloud.header, as_cloud.width, as_cloud.data) == tuple(common.values())
    assert as_cloud.fields == [(n, 5, 7, len(n)) for n in NAMES]
    assert wire.read_stamp(serialize_message(image)) == pytest.approx(START / 1e9, abs=1e-6)


def test_an_image_from_a_big_endian_host_is_read():
    data = bytes(4) + struct.pack(">iII4sIII6sBxII2s", 7, 500_000_000, 4, b"eye", 1, 2, 6, b"mono8", 1, 2, 2, b"ab")

    image = wire.read_image(data)

    assert (image.header.frame_id, image.width, image.encoding, bytes(image.data)) == ("eye", 2, "mono8", b"ab")
    assert wire.read_stamp(data) == 7.5
