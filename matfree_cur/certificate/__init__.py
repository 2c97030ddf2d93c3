"""Confidence bounds on the error of a CUR approximation; docs/guarantee.md has the proof."""
