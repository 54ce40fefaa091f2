format: 1
urdf: robot.urdf
base: {link: base_link, speed: [1.0, 0.5, 1.5], acceleration: [0.5, 0.25, 2.0]}
joints:
  shoulder: {home: 0.25, speed: 0.8, acceleration: 3.0}
locked: {mast: 0.2}
sensors:
  - {kind: laser, frame: base_link, rate: 20, range: [0.1, 12], fov: 3.0, width: 90}
sphere_tolerance: 0.1
ignore_collisions: [[base_link, arm]]
