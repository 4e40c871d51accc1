"""What a user's DOLFINx program does with the plugin. The tests run it on one, two and three ranks."""

from mpi4py import MPI  # isort: skip

import sys

import numpy as np
import pytest
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem.petsc import NonlinearProblem

import heteroeuclid_fem as he

CELLS = "triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"
LAWS = {7: {"C10": 0.5, "V2": 2.0}, 30: {"C10": 1.5, "V2": 5.0}}


def energies(u):
    grad_u = ufl.grad(u)
    if len(u) == 2:
        grad_u = ufl.as_matrix([[grad_u[0, 0], grad_u[0, 1], 0], [grad_u[1, 0], grad_u[1, 1], 0], [0, 0, 0]])
    F = ufl.Identity(3) + grad_u
    return {"C10": ufl.det(F) ** (-2 / 3) * ufl.tr(F.T * F) - 3, "V2": (ufl.det(F) - 1) ** 2}


class Block:
    """6 × 4 × 2 mm, clamped at x = 0 and pulled at x = 6. The tag 30 is on a stiff corner."""

    def __init__(self, cell, degree, counts=(3, 2, 1), comm=MPI.COMM_WORLD):
        self.dimension = d = 2 if cell in CELLS[:2] else 3
        make = mesh.create_rectangle if d == 2 else mesh.create_box
        self.mesh = box = make(
            comm, np.array([[0, 0, 0], [6, 4, 2.0]])[:, :d], counts[:d], mesh.CellType[cell]
        )
        numbers = box.topology.index_map(d)
        cells = np.arange(numbers.size_local + numbers.num_ghosts, dtype=np.int32)
        x, y, _ = mesh.compute_midpoints(box, d, cells).T
        self.cell_tags = mesh.meshtags(box, d, cells, np.where((x > 2) & (y > 2), 30, 7).astype(np.int32))
        dim = 0 if cell == "prism" else d - 1
        ends = mesh.locate_entities(box, dim, lambda x: np.isclose(abs(x[0] - 3), 3))
        far = np.isin(ends, mesh.locate_entities(box, dim, lambda x: x[0] > 3))
        self.facet_tags = mesh.meshtags(box, dim, ends, np.where(far, 4, 1).astype(np.int32))
        self.V = V = fem.functionspace(box, ("Lagrange", degree, (d,)))
        self.u, self.travel = fem.Function(V, name="u"), fem.Constant(box, np.zeros(d))
        self.fixed, self.pulled = (
            fem.locate_dofs_geometrical(V, lambda x, a=a: np.isclose(x[0], a)) for a in (0, 6)
        )
        self.dx = ufl.Measure("dx", box, subdomain_data=self.cell_tags, metadata={"quadrature_degree": 4})
        self.owned = V.dofmap.index_map.size_local
        self.held = [(tag, axis) for tag in (1, 4) for axis in "xyz"[:d]]

    def assembled(self, form):
        vector = fem.assemble_vector(fem.form(form))
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return vector.array

    def solve(self, travels):
        """The displacement and the force in each step."""
        u, terms, theta = (
            self.u,
            energies(self.u),
            fem.Function(fem.functionspace(self.mesh, ("DG", 0, (2,)))),
        )
        theta.x.array[:] = np.ravel([list(LAWS[tag].values()) for tag in self.cell_tags.values])
        residual = ufl.derivative((theta[0] * terms["C10"] + theta[1] * terms["V2"]) * self.dx, u)
        grips = [
            fem.dirichletbc(np.zeros(self.dimension), self.fixed, self.V),
            fem.dirichletbc(self.travel, self.pulled, self.V),
        ]
        options = {"snes_linesearch_type": "none", "snes_error_if_not_converged": True, "snes_rtol": 1e-12}
        options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        problem = NonlinearProblem(
            residual, u, bcs=grips, petsc_options=options, petsc_options_prefix="block_"
        )
        steps, forces = [], []
        for travel in travels:
            self.travel.value[0] = travel
            problem.solve()
            steps.append(u.copy())
            forces.append(self.on_grip(self.assembled(residual)))
        return steps, forces

    def on_grip(self, nodal):
        return self.mesh.comm.allreduce(nodal[self.dimension * self.pulled[self.pulled < self.owned]].sum())


def check_matrix(cell, degree):
    block = Block(cell, degree)
    (u,), (force,) = block.solve([0.8])
    A = he.equilibrium_matrix(u, block.cell_tags, features=["C10", "V2"])
    assert A.tags == (7, 30) and A.columns[7, "V2"].function_space is u.function_space
    for name, energy in energies(block.u).items():
        form = ufl.derivative(energy * block.dx(30), block.u)
        np.testing.assert_allclose(A.columns[30, name].x.array, block.assembled(form), atol=1e-11)
    total = sum(theta * A.columns[tag, name].x.array for tag in LAWS for name, theta in LAWS[tag].items())
    free = np.delete(total.reshape(-1, block.dimension), [*block.fixed, *block.pulled], axis=0)
    assert force > 0.5 and block.on_grip(total) == pytest.approx(force) and np.abs(free).max(initial=0) < 1e-8

    # The arrays are the same on any number of ranks.
    experiment = he.from_dolfinx([u], block.facet_tags, {(4, "x"): [force]}, block.held)
    alone = Block(cell, degree, comm=MPI.COMM_SELF)
    steps, forces = alone.solve([0.8])
    expected = he.from_dolfinx(steps, alone.facet_tags, {(4, "x"): forces}, alone.held)
    np.testing.assert_allclose(
        experiment.mesh.points[experiment.mesh.cells], expected.mesh.points[expected.mesh.cells], atol=1e-12
    )
    np.testing.assert_allclose(experiment.frames[0].displacement, expected.frames[0].displacement, atol=1e-9)
    assert ((experiment.frames[0].codes[:, 0] == 1) == np.isclose(experiment.mesh.points[:, 0], 6)).all()


def check_refusals():
    """Each fault lies on one rank alone, where it can. A rank that went on would hang."""
    block = Block("triangle", 1)
    comm, u, tags = block.mesh.comm, block.u, block.facet_tags
    u.interpolate(lambda x: 0.1 * x[:2])
    lost, other = u.copy(), Block("triangle", 1)
    last = comm.rank == comm.allreduce(comm.rank * bool(block.owned), MPI.MAX)
    lost.x.array[: 2 * last] = np.nan
    folded = u.copy()
    folded.interpolate(lambda x: np.array([-9 * (x[0] > 5), 0 * x[0]]))

    def within(*element):
        return fem.Function(fem.functionspace(block.mesh, element))

    for text, call in {
        "not finite": lambda: he.equilibrium_matrix(lost, None),
        "inside out": lambda: he.equilibrium_matrix(folded, block.cell_tags, features=["C10"]),
        "degree 3": lambda: he.equilibrium_matrix(within("Lagrange", 3, (2,)), None),
        "discontinuous": lambda: he.equilibrium_matrix(within("DG", 1, (2,)), None),
        "shape": lambda: he.equilibrium_matrix(within("Lagrange", 1), None),
        "another mesh": lambda: he.equilibrium_matrix(u, other.cell_tags),
        "dimension 1": lambda: he.equilibrium_matrix(u, tags),
        "did you mean 'C10'": lambda: he.equilibrium_matrix(u, None, features=["c10"]),
        "needs a number for 'alpha'": lambda: he.equilibrium_matrix(u, None, features=["Ogden"]),
        "nothing has the tag 5": lambda: he.from_dolfinx([u], tags, {(5, "x"): [1]}),
        "2 forces for 1 steps": lambda: he.from_dolfinx([u], tags, {(4, "x"): [1, 2]}),
        "the mesh is flat": lambda: he.from_dolfinx([u], tags, {(4, "z"): [1]}),
        "wrong sign": lambda: he.from_dolfinx([u], tags, {(4, "x"): [-1]}),
        "u.copy": lambda: he.from_dolfinx([u, u], tags, {(4, "x"): [1, 2]}),
        "a tag and a component": lambda: he.from_dolfinx([u], tags, {4: [1]}),
        "differ between" if comm.size > 1 else "not finite ": lambda: he.from_dolfinx(
            [u], tags, {(4, "x"): [1.0 + comm.rank if comm.size > 1 else np.nan]}
        ),
    }.items():
        with pytest.raises(he.InputError, match=text.strip()):
            call()


if __name__ == "__main__":
    # An assertion that fails on one rank must end the others too.
    sys.excepthook = lambda *error: (sys.__excepthook__(*error), MPI.COMM_WORLD.Abort(1))
    for cell in CELLS:
        for degree in (1, 2):
            check_matrix(cell, degree)
    check_refusals()
