# The world of the tablet set-up. It has no initial_pose, since the LEDs on the tablet say where to look.
targets:
  - {name: bracket, type: mesh, file: ../mesh/bracket.cao, anchor: true}
