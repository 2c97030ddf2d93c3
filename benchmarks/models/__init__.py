"""Using a finished surrogate: many values, derivatives and state spaces."""
