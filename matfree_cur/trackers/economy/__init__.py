"""What saves work or rank. It can make a step slow, but never wrong."""
