"""Sweeps of trackers over t: speed, accuracy and the paper's experiments."""
