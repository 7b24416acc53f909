"""The envs of the traffic task."""
