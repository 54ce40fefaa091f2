# In lockstep, the simulator tells the nodes to do one step's work. The stamp is that step's simulated time.
std_msgs/Header header

# Step 0 is a roll call, in which no time passes.
uint64 number

# The topics that have messages for this step.
# For each: the system clock in nanoseconds, just before the last of those messages was published.
string[] topics
int64[] sent
