"""What every package needs: array types, the two errors, late imports, file names and interpolation."""
