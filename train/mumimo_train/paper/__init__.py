"""The paper's experiments, run again with the shipped weights."""
