"""Findings: what a fit leaves in doubt, and what its test could not reach."""
