# The compiled stack, from conda-forge. pip adds the package and its other needs; docs/install.md has the commands.
name: heteroeuclid
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - mpich
  - libblas=*=*openblas # BLIS takes ten times as long over many small matrices
  - c-compiler # DOLFINx compiles its forms
  - python-gmsh>=4.13
  - occt=*=novtk* # spares gmsh some 140 packages
  - h5py>=3.10 # with the HDF5 that DOLFINx loads
  - numpy>=2
  - scipy>=1.15
  - pip
