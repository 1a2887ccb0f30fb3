"""Calibration files: ROS YAML and INI, OpenCV, Kalibr, aslam, Open3D and npz in, and ROS YAML out."""

from card_tracker.files.calibration.data import Calibration
from card_tracker.files.calibration.reader import read_calibration, read_cameras
from card_tracker.files.calibration.writer import write_calibration

__all__ = ["Calibration", "read_calibration", "read_cameras", "write_calibration"]
