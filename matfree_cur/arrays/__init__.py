"""Work on dense and sparse arrays, which knows nothing of operators."""
