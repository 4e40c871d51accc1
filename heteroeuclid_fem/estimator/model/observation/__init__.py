"""How the displacements and the forces were measured."""
