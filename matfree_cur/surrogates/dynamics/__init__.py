"""From a frequency response to a real and stable state space; start reading at `export.py`."""
