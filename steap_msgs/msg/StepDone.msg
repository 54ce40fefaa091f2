# A node's answer to a Step: it has done that step's work.
string node
uint64 number

# What the node has published, as in Step. The others take it in the next step.
string[] topics
int64[] sent

# Whether the node is at work on a goal. Once it is not, the goal's result is on its way.
bool has_goal
