targets:
  - name: world
    type: beacons
    anchor: true
    points:  # metres
      - [0, 0, 0]
      - [0.128, 0, 0]
      - [0.256, 0, 0]
      - [0.256, 0.128, 0]
      - [0.256, 0.256, 0]
      - [0.128, 0.256, 0]
      - [0, 0.256, 0]
      - [0, 0.128, 0]
    schedule: [0, 3, 6, 1, 4, 7, 5, 2]  # which point is lit in each frame, over and over
