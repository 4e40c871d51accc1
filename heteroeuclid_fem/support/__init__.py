"""What every package needs: array types, the two errors, late imports and interpolation."""
