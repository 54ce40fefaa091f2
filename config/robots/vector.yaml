format: 1
urdf: ../../urdf/vector.urdf.xacro
base:
  speed: [0.5, 0.5, 1.0]
  acceleration: [1.0, 1.0, 1.0]
joints:
  j2n6s300_joint_1: {home: 4.8047, travel: 4.8, acceleration: 1.5}
  j2n6s300_joint_2: {home: 2.9248, travel: 4.887, acceleration: 1.5}
  j2n6s300_joint_3: {home: 1.0020, travel: 0.71, acceleration: 1.5}
  j2n6s300_joint_4: {home: 4.2032, travel: 4.002, acceleration: 2.0}
  j2n6s300_joint_5: {home: 1.4458, travel: 1.729, acceleration: 2.0}
  j2n6s300_joint_6: {home: 1.3233, travel: 1.236, acceleration: 2.0}
# steap_ros does not drive these. They are taken to be here until the robot reports them.
locked:
  linear_joint: 0.55
  pan_joint: 0.0
  tilt_joint: 0.35
tool: j2n6s300_end_effector
sensors:
  - {kind: depth, frame: camera_depth_optical_frame, rate: 10, range: [0.4, 5.0], fov: 1.22, width: 160, height: 120}
  - {kind: laser, frame: base_laser_link, rate: 10, range: [0.05, 10.0], fov: 3.1416, width: 360}
sphere_tolerance: 0.055
# The wrist's links are short, and too stiffly bent to meet.
ignore_collisions:
  - [j2n6s300_link_3, j2n6s300_link_5]
  - [j2n6s300_link_4, j2n6s300_link_6]
