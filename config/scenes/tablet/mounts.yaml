# base_from_carrier(t + time_offset) * body_pose = sensor_pose * sensor_from_body(t)
# The carrier is the named track and the base is the camera. For `camera=`, they are the camera and the anchor.
# Poses are x y z in metres, then a quaternion xyzw. A pose that is left out is calibrated again.
version: 1
mounts:
  camera=second/card_tracker/rig/pose:
    sensor_pose: [0.5714497, -0.1149542, 0.0522571, 0.5033612, -0.2357571, -0.8288261, 0.0639804]
    body_pose: [0.02, 0.07, -0.01, 0.0, 0.0, 0.1494381, 0.9887711]
