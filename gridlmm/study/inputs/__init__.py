"""Settings to inputs: files are read, models calibrated, and the distinct simulations found."""
