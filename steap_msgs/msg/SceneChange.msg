# Applied in this order, and only if all of it can be.
string[] remove
# One that has a name in use replaces the other.
Solid[] add
# The object in the hand to let go of. It stays a known object, where it is.
string detach
# The known object to take into the hand, from where it is.
string attach
