# What a managed node tells the others: at its start, after each lifecycle transition, and after each change of a parameter.

# "mapper", "localizer", "planner" or "hardware".
string node

# "unconfigured", "inactive", "active" or "finalized".
string state

# How often the node has left the active state since it started. An increase aborts the goal.
uint32 deactivations

# The node's own parameters that have been set since the launch, and the value of each.
string[] parameter_names
float64[] parameter_values
