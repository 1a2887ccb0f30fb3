import importlib.util

import cv2

from card_tracker.cli import demo


def test_without_ros_the_demo_says_so_and_runs_the_tracker_alone(tmp_path, monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: name != "rclpy" and find_spec(name, *rest))
    monkeypatch.chdir(tmp_path)

    assert demo.main(["duration:=0.5"]) == 0

    output = capsys.readouterr().out
    assert "Running the tracker alone" in output
    assert "card_0: tracked in" in output
    (picture,) = tmp_path.glob("out/*/overlay.jpg")
    assert cv2.imread(str(picture)).shape == (720, 1280, 3)
