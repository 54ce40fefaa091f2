# Every key of format 1. Like all files in this folder, it is never edited. A new format gets a new file.
format: 1
robot: robot_version_1.yaml
mapping: known
sensors: [laser]
tolerance: 0.05
world:
  room: [0, 0, 8, 6]
  map: ros_map.yaml
  boxes:
    - {name: crate, center: [4, 3, 0.4], size: [1.0, 0.6, 0.8], quat: [0, 0, 1, 1]}
  cylinders:
    - {center: [2, 5, 0.5], radius: 0.1, height: 1}
start:
  base: [1.5, 1.0, -0.25]
  joints:
    shoulder: 0.5
goal: {base: [7, 4, 1.57]}
noise:
  n_dyn: 0.1
  n_cam: 0.001
  hold: 2.0
graph: {states: 30, interpolated: 5, duration: 40}
events:
  - {at: 1, box: {name: bin, center: [6, 1, 0.25], size: [0.5, 0.5, 0.5]}}
  - {at: 2, cylinder: {name: visitor, center: [3, 5, 0.9], radius: 0.25, height: 1.8}}
  - {at: 3, move: visitor, to: [3, 1], speed: 2.0}
  - {at: 4, push: [0, 0.8, 0.2], seconds: 0.5}
  - {at: 6, gap: laser, seconds: 2}
  - {at: 9, remove: crate}
