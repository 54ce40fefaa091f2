# The map of the examples: a hall, too long for a laser to see its ends from the middle.
world:
  room: [-30, 0, 40, 4]
