"""`mumimo train`: one loop, one kind of run folder, and a learner for each thing that can be trained."""
