"""The equilibrium matrix A as DOLFINx assembles it on cell tags, and its time beside the estimator's way.

python -m benchmarks.assembly
"""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import ufl

import heteroeuclid_fem as he
from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.plate import flatten
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.compiler import compile_form
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.domain import Domain, NodalSpace
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.laws.library import Library, choose_library

type Assembler = Callable[[np.ndarray], np.ndarray]
"""From a displacement, as nodes × components, to A."""


def by_forms(experiment: Experiment, library: Library, labels: np.ndarray) -> Assembler:
    """One linear form for each material and term. For one rank."""
    kinematics, components = Kinematics(experiment.model, "c3d6"), experiment.model.components
    domain = Domain(experiment.mesh, kinematics, experiment.thickness)
    nodal = NodalSpace(domain, components)
    u, cells = fem.Function(nodal.space), np.arange(len(labels), dtype=np.int32)
    tags = dmesh.meshtags(domain.mesh, domain.mesh.topology.dim, cells, labels[domain.cells].astype(np.int32))
    dx = domain.dx(subdomain_data=tags)
    energies = library.energies(kinematics.deformation_gradient(domain.grad_u(u)))
    forms = [
        compile_form(ufl.derivative(energy * domain.thickness * dx(material), u))
        for material in range(labels.max() + 1)
        for energy in energies
    ]

    def assemble(displacement: np.ndarray) -> np.ndarray:
        u.x.array[:] = displacement[nodal.nodes].ravel()
        vectors = (fem.assemble_vector(form).array.reshape(-1, components) for form in forms)
        return np.column_stack([nodal.whole(vector).ravel() for vector in vectors])

    return assemble


def by_products(experiment: Experiment, library: Library, labels: np.ndarray) -> Assembler:
    """As the default method does it."""
    body, law = Body(experiment), Constitutive(library, experiment.model)
    fractions = np.eye(labels.max() + 1)[labels]
    return lambda displacement: body.columns(law.stresses(body.grad_u(displacement)), fractions)


def main() -> None:
    case = he.read_case(Path(__file__).parents[1] / "forward" / "type3_inclusions.toml", steps=3)
    simulation = he.simulate(case)
    plate, labels = flatten(simulation.experiment), simulation.truth.cell_material
    displacement = plate.frames[-1].displacement
    for name in ("basic", "full"):
        seconds = []
        for way in (by_forms, by_products):
            assemble, times = way(plate, choose_library(name), labels), []
            for _ in range(9):
                start = time.process_time()
                columns = assemble(displacement).shape[1]
                times.append(time.process_time() - start)
            seconds.append(np.median(times))
        print(
            f"{len(labels):,} cells, {columns} columns: forms {1e3 * seconds[0]:.0f} ms, "
            f"products {1e3 * seconds[1]:.0f} ms, {seconds[0] / seconds[1]:.1f} times as fast"
        )


if __name__ == "__main__":
    main()
