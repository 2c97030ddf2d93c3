"""Running a tracker over a list of parameter values."""
