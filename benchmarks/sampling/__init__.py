"""Surrogates that are fitted to samples."""
