"""Matrix ODEs."""
