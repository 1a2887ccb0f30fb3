# The default parameters, written by scripts/write_reference.py. Copy it, and pass params_file:=FILE.
/**:
  ros__parameters:
    # QoS of image subscriptions: reliable, best_effort, or auto to match.
    reliability: auto
    # Publish transforms on TF.
    publish_tf: true
    # Most targets tracked at once.
    max_tracks: 64
    # Frames a new target must be seen in before it is reported.
    confirm_frames: 3
    # Seconds an unseen target coasts on its prediction before it is lost.
    coast_time: 0.5
    # Mean frames between searches for new targets while others are tracked. Lower costs more CPU.
    search_interval: 25
    # Exponent from pixel values to light: 1 for a linear camera. Small errors are learned.
    gamma: 2.2
    # Relative standard deviation of a calibrated focal length, added to the covariance.
    focal_error: 0.001
    # New folder for the report written on shutdown. With `record`, its `report` folder.
    report: ''
