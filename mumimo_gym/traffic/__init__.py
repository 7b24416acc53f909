"""The traffic task: traces, and the simulator that plays them one TTI of 1 ms at a time."""
