"""Surrogates that project a linear system."""
