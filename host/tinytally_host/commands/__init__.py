"""One module for each command, each with `run(args) -> exit status`."""
