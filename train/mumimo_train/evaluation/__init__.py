"""The one evaluator, its result, and the ways to show that result."""
