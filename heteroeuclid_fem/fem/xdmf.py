"""Write a solution as XDMF, for ParaView."""

from pathlib import Path

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.fem.domain import Domain, NodalSpace
from heteroeuclid_fem.fem.parallel import alone
from heteroeuclid_fem.fem.stack import fem, io
from heteroeuclid_fem.support.arrays import Ints


def write_xdmf(experiment: Experiment, labels: Ints | None, path: Path) -> None:
    """By one rank, with its numbers in an .h5 file beside it. A step's time is its number, if it has none."""
    with alone():
        domain = Domain(experiment.mesh, experiment.model, experiment.quadrature, experiment.thickness)
    nodal = NodalSpace(domain, experiment.model.components)
    u = fem.Function(nodal.space, name="displacement")
    material = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)), name="material")
    if labels is not None:
        material.x.array[np.ravel(material.function_space.dofmap.list)] = labels[domain.cells]
    with io.XDMFFile(domain.comm, path, "w") as file:
        file.write_mesh(domain.mesh)
        for number, frame in enumerate(experiment.frames, start=1):
            u.x.array[:] = frame.displacement[nodal.nodes].ravel()
            for field in (u, material):
                file.write_function(field, frame.time or number)
