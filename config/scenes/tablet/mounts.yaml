# base_from_carrier(t + time_offset) * body_pose = sensor_pose * sensor_from_body(t)
# The carrier is the named track and the base is the camera. For `camera=`, they are the camera and the anchor.
# Poses are x y z in metres, then a quaternion xyzw. A pose that is left out is calibrated again.
version: 1
mounts:
  camera=second/card_tracker/rig/pose:
    sensor_pose: [0.6781418, 0.2153256, 0.7219824, 0.7811312, -0.1936107, -0.5745948, 0.1489623]
    body_pose: [0.02, 0.07, -0.01, 0.0, 0.3879439, 0.145479, 0.9101293]
