"""Another solver's mesh and displacements, from XDMF or VTK's files."""
