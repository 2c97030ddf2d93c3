"""Surrogates that are fitted to samples of a family; start reading at `greedy.py`."""
