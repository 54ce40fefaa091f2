urdf: robot.urdf
base:
  speed: [2.0, 2.0, 2.0]
  acceleration: [4.0, 4.0, 4.0]
joints:
  joint1: {travel: -0.552, acceleration: 4.0}
  joint2: {travel: -3.103, acceleration: 4.0}
tool: tip
sensors:
- kind: laser
  frame: laser
  range: [0.05, 10.0]
  fov: 6.283185307179586
  width: 360
sphere_tolerance: 0.045
ignore_collisions:
- [base_link, link2]
