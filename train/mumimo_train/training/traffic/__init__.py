"""The learners of the traffic task. Each has one file."""
