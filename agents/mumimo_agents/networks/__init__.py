"""Layers and distributions that the tasks share. Importing anything here imports torch."""
