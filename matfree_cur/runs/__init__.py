"""What every kind of run shares: its arguments, its folder, and the identity of its input."""
