"""A fixed protocol for comparing schedulers, and the results of the shipped ones."""
