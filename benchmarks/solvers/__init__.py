"""Projection with the solvers of other libraries. These need the environment of make test-petsc."""
