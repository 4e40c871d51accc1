"""In your own DOLFINx program: solve a block of two materials, identify them, and solve again.

mpirun -n 2 python inverse/two_material_block.py
"""

# DOLFINx finds its MPI library only after mpi4py has loaded it.
from mpi4py import MPI  # isort: skip

from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import heteroeuclid_fem as he

FIXED, PULLED, TRAVELS = 1, 2, (1.5, 3.0, 4.5)

block = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [12, 8, 2]], [12, 8, 1], mesh.CellType.hexahedron)
V = fem.functionspace(block, ("Lagrange", 2, (3,)))
ends = mesh.locate_entities_boundary(block, 2, lambda x: np.isclose(abs(x[0] - 6), 6))
facet_tags = mesh.meshtags(
    block, 2, ends, np.where(mesh.compute_midpoints(block, 2, ends)[:, 0] < 6, FIXED, PULLED)
)
dx = ufl.Measure("dx", block, metadata={"quadrature_degree": 4})


def pull(energy):
    """Clamp both ends and move one. Gives the displacement and the force in each step."""
    u, travel = fem.Function(V), fem.Constant(block, np.zeros(3))
    fixed, pulled = (fem.locate_dofs_topological(V, 2, facet_tags.find(tag)) for tag in (FIXED, PULLED))
    grips = [fem.dirichletbc(np.zeros(3), fixed, V), fem.dirichletbc(travel, pulled, V)]
    residual = ufl.derivative(energy(ufl.Identity(3) + ufl.grad(u)) * dx, u)
    options = {"snes_linesearch_type": "none", "snes_error_if_not_converged": True, "ksp_type": "preonly"}
    options |= {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    problem = NonlinearProblem(residual, u, bcs=grips, petsc_options=options, petsc_options_prefix="pull_")
    # The grip's force is the work of the stresses when it alone moves by 1 mm.
    unit_pull = fem.Function(V)
    unit_pull.x.array[3 * pulled] = 1
    force, steps, forces = fem.form(ufl.action(residual, unit_pull)), [], []
    for distance in TRAVELS:
        travel.value[0] = distance
        problem.solve()
        steps.append(u.copy())
        forces.append(block.comm.allreduce(fem.assemble_scalar(force)))
    return steps, forces


def true_energy(F):
    """A soft matrix with a stiff bar through its thickness."""
    in_bar = fem.Function(fem.functionspace(block, ("DG", 0)))
    in_bar.interpolate(lambda x: (abs(x[0] - 6) < 2) & (abs(x[1] - 3) < 2))
    J = ufl.det(F)
    return (0.5 + 1.0 * in_bar) * (J ** (-2 / 3) * ufl.tr(F.T * F) - 3) + (2 + 3 * in_bar) * (J - 1) ** 2


steps, forces = pull(true_energy)
held = [(tag, axis) for tag in (FIXED, PULLED) for axis in "xyz"]
result = he.identify(he.from_dolfinx(steps, facet_tags, {(PULLED, "x"): forces}, held=held))
model = result.to_dolfinx()  # on the same mesh, with the materials in model.cell_tags
forces_again = pull(model.energy)[1]

if block.comm.rank == 0:
    print(result)
    print("Forces:", np.round(forces, 4), "N; with the found laws:", np.round(forces_again, 4), "N")
    Path("out").mkdir(exist_ok=True)
    result.plot().savefig("out/two_material_block.png", dpi=130)
