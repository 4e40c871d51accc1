"""Many specimens and plain curves, joined into one law for each material."""
