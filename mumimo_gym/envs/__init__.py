"""Gymnasium shells over the solver."""
