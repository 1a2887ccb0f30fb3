"""Starting and stopping: the demo, parameters, and what a wrong command gets."""

import contextlib
import json
import signal
import sys
import threading
import time
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2
import numpy as np
import pytest
from commands import COMMAND
from outside import Driver, distance, matrix, stamp_of
from rcl_interfaces.srv import DescribeParameters, GetParameters


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_the_demo_prints_poses_and_ends_with_a_picture_and_a_report(ros, tmp_path):
    links, static = ros.transforms(), ros.transforms(static=True)
    demo = ros.launch(sys.executable, "-m", "card_tracker.cli.demo", "duration:=0", DISPLAY="", WAYLAND_DISPLAY="")
    ros.until(lambda: "card_0: xyz" in demo.output and int(ros.status("estimator").get("frames", 0)) > 60)
    ros.until(lambda: int(ros.status("renderer").get("frames", 0)) > 0)  # it yields to everything else on the machine
    nodes = demo.nodes()

    assert demo.stop() == 0

    assert not any(map(is_running, nodes.values()))
    (folder,) = (tmp_path / "out").iterdir()
    assert cv2.imread(str(folder / "overlay.jpg")).shape == (720, 1280, 3)
    assert "card_0: tracked in" in demo.output
    cards = json.loads((folder / "report/metrics.json").read_text())["cards"].values()
    assert 0 < np.median([card["position_median_m"] for card in cards]) < 0.005
    assert (folder / "report/report.html").exists()
    # One tree, in which a tracked card lies on a true one.
    parents = {link.child_frame_id: link.header.frame_id for link in links + static}
    chain = ["card_0", "camera_optical_frame", "camera_link", "optitrack"]
    assert [parents[frame] for frame in chain[:-1]] == chain[1:]
    latest = {link.child_frame_id: matrix(link.transform) for link in links + static}
    camera, truths = latest["camera_link"] @ latest["camera_optical_frame"], defaultdict(list)
    for link in (link for link in links if link.child_frame_id.endswith("_truth")):
        truths[stamp_of(link)].append(matrix(link.transform))
    misses = [
        min(distance(camera @ matrix(link.transform), truth) for truth in truths[stamp_of(link)])
        for link in links
        if link.child_frame_id in ("card_0", "card_1", "card_2") and stamp_of(link) in truths
    ]
    assert np.median(misses) < 0.005
    assert abs(latest["camera_link"][2, 1]) < 0.3 < latest["camera_link"][2, 2]  # y is level, and z is up


def test_parameters_reach_the_nodes_with_descriptions_and_ranges(ros, tmp_path):
    def call(kind, service, names):
        client = ros.node.create_client(kind, f"/left/estimator/{service}")
        ros.until(client.service_is_ready)

        def answer():  # a reply is lost if it comes before discovery is complete
            future = client.call_async(kind.Request(names=names))
            return ros.wait(future.result, 1)

        return ros.until(answer)

    library = "1e3: #'é\".yaml"  # each part of which YAML would read as something else
    (tmp_path / library).write_text("targets: [{name: poker, size: [0.0889, 0.0635], count: 1}]")
    (tmp_path / "params.yaml").write_text("/**: {ros__parameters: {coast_time: 1, publish_tf: false}}")
    graph = ros.run(source="topic", namespace="left", targets=library, params_file="params.yaml")

    coast_time, targets = call(GetParameters, "get_parameters", ["coast_time", "targets"]).values
    (descriptor,) = call(DescribeParameters, "describe_parameters", ["coast_time"]).descriptors

    assert (coast_time.integer_value, targets.string_value) == (1, library)
    assert "coasts" in descriptor.description
    assert descriptor.floating_point_range[0].to_value == 10
    ros.until(lambda: ros.node.count_publishers("/left/card_tracker/poker/pose"))
    assert ros.node.count_publishers("/tf") == 0

    nodes = graph.nodes()
    graph.process.send_signal(signal.SIGKILL)
    ros.until(lambda: not any(map(is_running, nodes.values())))


@pytest.mark.parametrize("moment", ["its first node starts", "a node is discovered", "it tracks"])
def test_ctrl_c_at_any_moment_leaves_nothing_behind_and_no_log_folder_is_needed(ros, clip, tmp_path, moment):
    (tmp_path / "file").touch()
    graph = ros.launch(*COMMAND, "run", "source:=topic", "rviz:=false", ROS_LOG_DIR=str(tmp_path / "file/log"))
    ros.until(graph.nodes if moment == "its first node starts" else lambda: len(ros.node.get_node_names()) > 1)
    if moment == "it tracks":
        Driver(ros, clip.camera).connect(clip.images[0])
        assert "Set ROS_LOG_DIR" in graph.output
    nodes = graph.nodes()

    assert graph.stop() == 0

    assert not any(map(is_running, nodes.values()))
    assert moment != "it tracks" or "before the first image" not in graph.output


def test_a_run_that_ends_before_its_first_image_says_so(ros):
    graph = ros.run(source="topic")
    ros.until(lambda: ros.status("feature_detector")["message"])

    assert graph.stop() == 0
    assert "Stopped before the first image" in graph.output


def test_a_mocap_frame_that_has_a_tracks_name_and_a_missing_static_link_are_named(ros):
    ros.run(source="topic", ground_truth="tf:world:card_0")

    ros.until(lambda: ros.said("mocap", "card_0 is also ours") and ros.said("mocap", "--start-offset"))


def test_a_source_that_fails_only_in_its_node_gets_one_message(ros, tmp_path):
    (tmp_path / "bad.mcap").write_bytes(np.random.default_rng(0).bytes(5000))

    graph = ros.run(source="bad.mcap")

    assert ros.ended(graph) == 2
    assert graph.output.count("Cannot read the bag") == 1


@pytest.mark.parametrize(("value", "words"), [("99.0", "0.0 to 10.0"), ("99", "0.0 to 10.0"), ("soon", "'soon'")])
def test_a_node_run_alone_refuses_a_bad_parameter(ros, value, words):
    node = ros.launch(sys.executable, "-m", "card_tracker.nodes.estimator", "--ros-args", "-p", f"coast_time:={value}")

    assert ros.ended(node) == 2
    assert "coast_time" in node.output
    assert words in node.output


def test_a_stream_that_breaks_off_is_opened_again(ros, clip):
    jpeg, is_up = cv2.imencode(".jpg", clip.images[0])[1].tobytes(), threading.Event()

    class Webcam(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if is_up.is_set() else 503)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with contextlib.suppress(OSError):
                while is_up.is_set():
                    self.wfile.write(b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg))
                    self.wfile.write(jpeg + b"\r\n")
                    time.sleep(0.04)

    is_up.set()
    server = ThreadingHTTPServer(("127.0.0.1", 0), Webcam)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    links = ros.transforms()
    try:
        ros.run(source=f"http://127.0.0.1:{server.server_port}/video")
        ros.until(lambda: links)
        is_up.clear()
        ros.until(lambda: "Cannot open the stream" in ros.status("camera")["message"])
        resumed = time.time_ns()
        is_up.set()
        ros.until(lambda: stamp_of(links[-1]) > resumed)
        assert links[-1].child_frame_id == "card_0"
    finally:
        is_up.clear()
        server.shutdown()


def test_a_node_that_is_killed_as_it_starts_comes_back(ros, clip):
    graph = ros.run(source="topic")
    ros.until(lambda: "estimator" in graph.nodes())

    graph.kill("estimator")

    Driver(ros, clip.camera).connect(clip.images[0])
    assert "estimator was killed by SIGKILL" in graph.output


def test_a_node_whose_middleware_hangs_as_it_leaves_still_ends(ros):
    script = (
        "import threading; from card_tracker.nodes import base; base._LEAVING_TIME = 1\n"
        "class Stuck(base.GraphNode):\n"
        "    def destroy_node(self): threading.Event().wait()\n"
        "    def diagnose(self): self.stopping.set(); return {}\n"
        "base.spin(lambda: Stuck('stuck'))"
    )

    assert ros.ended(ros.launch(sys.executable, "-c", script)) == -signal.SIGALRM
