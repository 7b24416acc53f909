"""What `mumimo train` can train. Each module defines one `LEARNER` with its settings and recipes, without torch."""
