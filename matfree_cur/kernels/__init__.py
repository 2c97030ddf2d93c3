"""Array kernels: pivoting, strong RRQR and the core solve. They know nothing of operators."""
