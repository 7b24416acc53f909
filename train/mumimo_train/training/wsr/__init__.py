"""The learners of the paper's task, which maximises the weighted sum rate (WSR). Each has one file."""
