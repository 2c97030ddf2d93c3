"""Orthonormal bases that many matrices share. Start reading at `basis.py`."""
