# All known objects, in the world and in the hand.
Solid[] objects
# Where objects have been, which the map may still show.
Solid[] vacated
