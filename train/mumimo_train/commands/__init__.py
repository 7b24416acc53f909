"""The subcommands of `mumimo`, one module each, with `add_arguments(parser)` and `run(arguments)`."""
