"""One step of each algorithm: from the old indices and a new matrix to a judged result."""
