format: 1
places:
  dock: [1.0, 2.0, 0.5]
  101: [3, 4, 0]
zones:
  stairs: {polygon: [[6, 2], [7, 2], [7, 4], [6, 4]]}
  door: {polygon: [[3, 0], [4, 0], [4, 1.5]], speed: 0.2}
  hall: {polygon: [[0, 0], [9, 0], [9, 1], [0, 1]], percent: 50}
masks:
  racks: {file: ros_map.yaml}
  aisles: {file: ros_map.yaml, type: percent, base: 90, multiplier: -0.5}
