"""Schedulers of the traffic task. All act on the observation alone."""
