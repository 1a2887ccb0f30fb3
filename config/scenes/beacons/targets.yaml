targets:
  - name: world
    type: beacons
    points:  # metres
      - [0, 0, 0]
      - [0.128, 0, 0]
      - [0.256, 0, 0]
      - [0.256, 0.128, 0]
      - [0.256, 0.256, 0]
      - [0.128, 0.256, 0]
      - [0, 0.256, 0]
      - [0, 0.128, 0]
    schedule: [0, 3, 6, 1, 4, 7, 5, 2]  # the point that is lit at each step, over and over
    rate: 30  # steps a second
