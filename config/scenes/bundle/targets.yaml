targets:
  - name: cube  # 60 mm a side, with its origin at its centre
    type: bundle
    members:  # each pose is x, y, z in metres, then a quaternion as x, y, z, w
      - {type: fiducial, id: 0, size: 0.048, pose: [0, 0, 0.03, 0, 0, 0, 1]}
      - {type: fiducial, id: 1, size: 0.048, pose: [0.03, 0, 0, 0, 0.7071, 0, 0.7071]}
      - {type: fiducial, id: 2, size: 0.048, pose: [0, 0, -0.03, 0, 1, 0, 0]}
      - {type: fiducial, id: 3, size: 0.048, pose: [-0.03, 0, 0, 0, -0.7071, 0, 0.7071]}
      - {type: fiducial, id: 4, size: 0.048, pose: [0, 0.03, 0, -0.7071, 0, 0, 0.7071]}
      - {type: fiducial, id: 5, size: 0.048, pose: [0, -0.03, 0, 0.7071, 0, 0, 0.7071]}
  - name: desk
    type: bundle
    anchor: true
    members:
      - {type: fiducial, id: 10, size: 0.06, pose: [-0.15, 0, 0, 0, 0, 0, 1]}
      - {type: card, pose: [0.15, 0, 0, 0, 0, 0, 1]}
