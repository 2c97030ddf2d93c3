"""Real data: sparse matrices, tables, files and covariances."""
