targets:  # size is the side of the black square, in metres
  - {name: april, type: fiducial, family: apriltag_36h11, id: 0, size: 0.05}
  - {name: aruco, type: fiducial, family: aruco_5x5_100, id: 7, size: 0.05}
  - {name: square, type: fiducial, family: square_16, id: 9000, size: 0.05}
  - {name: card, type: card}
