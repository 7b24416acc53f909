"""The surrogate at the current beams: `reception` gives Γ and Y, `terms` and `curvature` L and λ, `direction` D."""
