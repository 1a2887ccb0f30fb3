"""The launch files under `ros2 launch`, which only a ROS install has."""

import os
import resource
import shutil

import pytest
from outside import Driver

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2") or not os.environ.get("COLCON_PREFIX_PATH"), reason="needs a workspace"
)
DEMO = ["ros2", "launch", "card_tracker", "demo.launch.py", "rviz:=false"]
INCLUDING = """<launch><group>
  <push-ros-namespace namespace="robot"/>
  <include file="$(find-pkg-share card_tracker)/launch/demo.launch.py"/>
</group></launch>"""


def pid_of(launch, node):
    return int(launch.output.rpartition(f"[INFO] [{node}-")[2].partition("pid [")[2].partition("]")[0])


def test_ros2_launch_starts_the_same_graph(ros):
    links, launch = ros.transforms(), ros.launch(*DEMO)

    ros.until(lambda: {"card_0", "card_0_truth", "camera_link"} <= {link.child_frame_id for link in links})

    assert launch.stop() == 0


def test_a_misspelt_argument_is_refused(ros):
    launch = ros.launch(*DEMO, "sorce:=0")

    assert ros.ended(launch) == 1
    assert "Did you mean 'source'?" in launch.output


def test_a_stop_while_the_nodes_are_starting_shows_no_traceback(ros):
    launch = ros.launch(*DEMO, "duration:=0.3")

    assert ros.ended(launch) == 0
    assert "Traceback" not in launch.output


def test_a_restarted_node_keeps_the_namespace_of_an_including_file(ros, tmp_path):
    (tmp_path / "robot.launch.xml").write_text(INCLUDING)
    launch = ros.launch("ros2", "launch", str(tmp_path / "robot.launch.xml"), "rviz:=false", "source:=topic")
    ros.until(lambda: ros.status("robot/estimator")["message"])

    os.kill(pid_of(launch, "estimator"), 9)

    ros.until(lambda: ros.said("robot/estimator", "started again"))
    assert launch.stop() == 0


def test_a_failure_that_a_node_reports_as_it_stops_fails_the_launch(ros, clip):
    launch, driver = ros.launch(*DEMO, "source:=topic", "record:=bag"), Driver(ros, clip.camera)
    driver.connect(clip.images[0], lambda: int(ros.status("recorder").get("frames", 0)))

    resource.prlimit(pid_of(launch, "recorder"), resource.RLIMIT_FSIZE, (10**5,) * 2)

    driver.connect(clip.images[0], lambda: ros.said("recorder", "Recording has stopped"))
    assert launch.stop() == 1
