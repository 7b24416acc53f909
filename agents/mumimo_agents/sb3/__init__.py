"""Stable-Baselines3 glue. Importing anything here imports it and torch."""
