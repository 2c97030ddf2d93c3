"""What every kind of run shares: its arguments, its folder, and knowing its input again."""
