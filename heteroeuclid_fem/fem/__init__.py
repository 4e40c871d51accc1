"""The finite-element layer: the only code that knows DOLFINx, PETSc and MPI.

Arrays that enter or leave this layer are whole, in the input's numbering, and the same on every rank. So the
code above it reads as serial code, but for the work that it deals out through `parallel`, and for the rows of
a `Partition`.
"""
