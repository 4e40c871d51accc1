"""Proposals for the regions, the forms of law and the faults, and the one loop that accepts them."""
