"""The update rules behind the learners' recipes. Importing any of them imports torch."""
