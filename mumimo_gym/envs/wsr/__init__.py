"""The envs of the paper's task, which maximises the weighted sum rate (WSR)."""
