"""The utilities ξ: `survey` gives their interference term, and `pricing` runs `bundle_pricing` for the other two."""
