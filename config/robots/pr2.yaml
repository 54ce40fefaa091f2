format: 1
urdf: ../../urdf/pr2.urdf.xacro
base:
  link: base_footprint
  speed: [1.0, 1.0, 1.0]
  acceleration: [2.5, 2.5, 2.5]
# At home the elbows are down and the hands are up, in front of the shoulders.
joints:
  torso_lift_joint: {home: 0.2, acceleration: 0.1}
  l_shoulder_pan_joint: {home: 0.15, travel: -0.261, acceleration: 4.0}
  l_shoulder_lift_joint: {home: 1.2, travel: 1.32, acceleration: 4.0}
  l_upper_arm_roll_joint: {home: 0.0, travel: -0.195, acceleration: 4.0}
  l_elbow_flex_joint: {home: -2.1, travel: -2.228, acceleration: 4.0}
  l_forearm_roll_joint: {home: 0.0, travel: -0.698, acceleration: 4.0}
  l_wrist_flex_joint: {home: -0.6, travel: -1.127, acceleration: 4.0}
  l_wrist_roll_joint: {home: 0.0, travel: 0.06, acceleration: 4.0}
  r_shoulder_pan_joint: {home: -0.15, travel: -0.148, acceleration: 4.0}
  r_shoulder_lift_joint: {home: 1.2, travel: 1.251, acceleration: 4.0}
  r_upper_arm_roll_joint: {home: 0.0, travel: -0.827, acceleration: 4.0}
  r_elbow_flex_joint: {home: -2.1, travel: -2.228, acceleration: 4.0}
  r_forearm_roll_joint: {home: 0.0, travel: -0.009, acceleration: 4.0}
  r_wrist_flex_joint: {home: -0.6, travel: -0.621, acceleration: 4.0}
  r_wrist_roll_joint: {home: 0.0, travel: -0.005, acceleration: 4.0}
tool: r_gripper_tool_frame
sensors:
  - {kind: laser, frame: base_laser_link, rate: 10, range: [0.05, 10.0], fov: 4.538, width: 1040}
sphere_tolerance: 0.07
# These stay close, but the joints between them stop before they meet.
ignore_collisions:
  - [l_shoulder_pan_link, r_shoulder_pan_link]
  - [base_link, l_shoulder_pan_link]
  - [torso_lift_link, l_shoulder_lift_link]
  - [l_shoulder_pan_link, l_upper_arm_link]
  - [l_upper_arm_link, l_forearm_link]
  - [l_forearm_link, l_gripper_palm_link]
  - [base_link, r_shoulder_pan_link]
  - [torso_lift_link, r_shoulder_lift_link]
  - [r_shoulder_pan_link, r_upper_arm_link]
  - [r_upper_arm_link, r_forearm_link]
  - [r_forearm_link, r_gripper_palm_link]
