# Vector takes a full cup from one table to another, and holds it upright. Grasping is just attaching.
format: 1
robot: vector
tolerance: 0.05
noise: {n_dyn: 0.05, n_cam: 0.005, hold: 1.0, flaws: typical}
start:
  base: [2.6, 2.6, 3.1416]
goal:  # The hand is level, with the cup just beyond its fingertips.
  tool: {position: [0.96, 1.4, 0.84], quat: [-0.5, 0.5, 0.5, -0.5]}
then:
  - attach: cup
    upright: 0.1745  # 10 degrees
    tool: {position: [6.3, 5.04, 0.843], quat: [0, 0.7071, 0.7071, 0]}
  - detach: cup
    tool: {position: [6.3, 4.8, 0.95]}
world:
  room: [0, 0, 8, 6]
  cylinders:
    - {name: cup, known: true, center: [0.85, 1.4, 0.81], radius: 0.035, height: 0.14}
  boxes:
    # The first table, and a crate on it
    - {name: first table, known: true, center: [0.6, 1.6, 0.72], size: [0.8, 1.4, 0.04]}
    - {center: [0.6, 1.6, 0.35], size: [0.4, 1.0, 0.7]}
    - {center: [0.45, 2.05, 0.86], size: [0.3, 0.3, 0.24]}
    # The second table, and a box on it
    - {name: second table, known: true, center: [6.5, 5.4, 0.72], size: [1.6, 0.8, 0.04]}
    - {center: [6.5, 5.4, 0.35], size: [1.2, 0.4, 0.7]}
    - {center: [7.0, 5.55, 0.89], size: [0.35, 0.3, 0.3]}
    # A counter between them, a bookcase and a cupboard
    - {center: [3.9, 2.2, 0.475], size: [0.7, 2.4, 0.95]}
    - {center: [0.2, 4.0, 0.95], size: [0.4, 1.2, 1.9]}
    - {center: [7.7, 2.6, 0.9], size: [0.6, 1.2, 1.8]}
