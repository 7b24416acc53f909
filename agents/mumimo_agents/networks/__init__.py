"""Neural networks. Importing anything here imports torch."""
