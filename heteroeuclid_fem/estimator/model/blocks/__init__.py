"""The unknowns, one kind to a file. `block.Block` says what each provides."""
