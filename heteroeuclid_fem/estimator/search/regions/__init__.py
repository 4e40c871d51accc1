"""Find where the materials lie."""
