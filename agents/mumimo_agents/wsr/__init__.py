"""The baselines, networks and agents of the paper's task."""
