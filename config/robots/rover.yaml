format: 1
urdf: ../../urdf/rover.urdf.xacro
base:
  type: diff
  speed: [2.0, 2.0]
  acceleration: [4.0, 4.0]
sensors:
  - {kind: laser, frame: laser, rate: 10, range: [0.05, 10.0], fov: 6.283185307179586, width: 360}
sphere_tolerance: 0.025
