# Vector goes from one table to another in a furnished room, which is first mapped from depth images.
format: 1
robot: vector
mapping: survey
sensors: [depth]
tolerance: 0.05
noise: {n_dyn: 0.05, n_cam: 0.005, hold: 1.0, flaws: typical}
start:
  base: [1.7, 1.5, 3.1416]
  joints:
    j2n6s300_joint_1: 0.02
    j2n6s300_joint_2: 1.45
    j2n6s300_joint_3: 1.06
    j2n6s300_joint_4: 3.86
    j2n6s300_joint_5: 0.68
    j2n6s300_joint_6: 1.17
goal:
  base: [6.4, 4.25, 1.5708]
  joints:
    j2n6s300_joint_1: 2.71
    j2n6s300_joint_2: 1.58
    j2n6s300_joint_3: 0.82
    j2n6s300_joint_4: 2.34
    j2n6s300_joint_5: 1.19
    j2n6s300_joint_6: 1.32
world:
  room: [0, 0, 8, 6]
  boxes:
    # The first table, and a crate on it
    - {center: [0.6, 1.6, 0.72], size: [0.8, 1.4, 0.04]}
    - {center: [0.26, 0.96, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [0.26, 2.24, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [0.94, 0.96, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [0.94, 2.24, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [0.45, 2.05, 0.86], size: [0.3, 0.3, 0.24]}
    # The second table, and a box on it
    - {center: [6.5, 5.4, 0.72], size: [1.6, 0.8, 0.04]}
    - {center: [5.76, 5.06, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [5.76, 5.74, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [7.24, 5.06, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [7.24, 5.74, 0.35], size: [0.06, 0.06, 0.7]}
    - {center: [7.0, 5.55, 0.89], size: [0.35, 0.3, 0.3]}
    # A counter between them
    - {center: [3.9, 2.2, 0.475], size: [0.7, 2.4, 0.95]}
    # A sofa
    - {center: [2.2, 5.5, 0.22], size: [2.0, 0.9, 0.44]}
    - {center: [2.2, 5.85, 0.62], size: [2.0, 0.2, 0.36]}
    - {center: [1.3, 5.4, 0.53], size: [0.2, 0.7, 0.18]}
    - {center: [3.1, 5.4, 0.53], size: [0.2, 0.7, 0.18]}
    # A bookcase, a cupboard and a chest
    - {center: [0.2, 4.0, 0.95], size: [0.4, 1.2, 1.9]}
    - {center: [7.7, 2.6, 0.9], size: [0.6, 1.2, 1.8]}
    - {center: [6.0, 0.3, 0.4], size: [1.4, 0.6, 0.8]}
    # A chair
    - {center: [5.1, 5.45, 0.435], size: [0.45, 0.45, 0.05]}
    - {center: [4.935, 5.285, 0.205], size: [0.05, 0.05, 0.41]}
    - {center: [4.935, 5.615, 0.205], size: [0.05, 0.05, 0.41]}
    - {center: [5.265, 5.285, 0.205], size: [0.05, 0.05, 0.41]}
    - {center: [5.265, 5.615, 0.205], size: [0.05, 0.05, 0.41]}
    - {center: [5.1, 5.65, 0.68], size: [0.45, 0.05, 0.44]}
  cylinders:
    # A plant and a bin
    - {center: [7.5, 0.5, 0.6], radius: 0.25, height: 1.2}
    - {center: [2.4, 0.3, 0.25], radius: 0.17, height: 0.5}
