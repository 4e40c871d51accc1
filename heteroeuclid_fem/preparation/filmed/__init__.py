"""A test that is given as images."""
