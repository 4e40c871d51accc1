"""Exports that are not all measured from the unloaded image: which are not, and their sum."""
