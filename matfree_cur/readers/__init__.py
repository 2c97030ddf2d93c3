"""Matrices from files, through the readers of numpy, scipy and h5py."""
