"""Benchmarks of matfree_cur; run ``python -m benchmarks --help``."""
