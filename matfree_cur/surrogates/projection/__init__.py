"""Surrogates of a linear system, by projecting it; start reading at `projector.py`."""
