# The scenario of the examples: a hall, too long for a laser to see its ends from the middle.
robot: rover
world:
  room: [-30, 0, 40, 4]
start: {base: [-28, 1, 0]}
noise: {n_cam: 0.001, flaws: typical}
