"""Networks: what is given (channels, powers, weights) and what is chosen (RBGs, beams)."""
