"""`mumimo train`: the loop, the run folder and W&B, and in `wsr/` and `traffic/` one file for each learner."""
