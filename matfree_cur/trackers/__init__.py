"""The algorithms that carry row and column indices from one matrix to the next."""
