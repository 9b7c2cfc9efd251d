"""One module to each value of the `task` key, found by its name. Each has `run(sweep, client) -> Result`."""
