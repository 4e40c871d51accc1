"""Specimens that relax by another law than the one that is fitted."""
