"""The laws that a material may follow."""
