"""What decides whether an approximation is good enough. Only this bears on correctness."""
