# The scene `mesh`: a plain bracket. The pose is only rough, as a person would type it.
targets:
  - {name: bracket, type: mesh, file: bracket.cao, initial_pose: [0, 0, 0.5, -0.93, -0.00, -0.27, 0.24]}
