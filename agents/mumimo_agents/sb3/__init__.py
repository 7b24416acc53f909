"""Policies, a vector env and a loader for Stable-Baselines3 (SB3)."""
