"""Tables to curves, quotes and records: what a file's headers and numbers mean."""
