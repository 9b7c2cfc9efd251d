"""A launch in three steps: `inputs`, `planning` and `work`."""
