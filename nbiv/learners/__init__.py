"""The regression methods that a stack combines. Reach them by name, through `learners=`."""
