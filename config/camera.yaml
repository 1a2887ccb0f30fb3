# An example calibration, of no real camera. Make your own with `card-tracker calibrate`, and pass camera:=FILE.
image_width: 1280
image_height: 720
camera_matrix:
  rows: 3
  cols: 3
  data: [1000.0, 0.0, 639.5, 0.0, 1000.0, 359.5, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.05, -0.1, 0.0, 0.0, 0.0]
# Optional: seconds from the top row's exposure to the bottom row's. 0 is a global shutter.
readout_time: 0.0
