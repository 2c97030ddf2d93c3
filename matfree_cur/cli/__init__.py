"""The `matfree-cur` command."""
