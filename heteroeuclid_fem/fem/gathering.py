"""A user's distributed mesh and Functions as whole arrays, which are the same on any number of ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heteroeuclid_fem.experiment.elements import WEDGE
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.fem.parallel import concatenate
from heteroeuclid_fem.fem.spaces import element_of, tag_values
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Home:
    """The user's own mesh. A copy of an experiment, as for another process, has none."""

    mesh: dmesh.Mesh

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(None), ()


class Gathered:
    """Cells keep the order in which the mesh was first given, and nodes follow their cells."""

    def __init__(self, displacements: Sequence[Any]) -> None:
        names = [f"displacements[{k}]" for k in range(len(displacements))]
        self._element = element_of(displacements[0], names[0])
        self._space = space = displacements[0].function_space
        mesh, self._comm, numbers = space.mesh, space.mesh.comm, space.dofmap.index_map
        for u, name in zip(displacements, names, strict=True):
            if element_of(u, name) != self._element or u.function_space.mesh is not mesh:
                raise InputError(f"{name}: is in another space than the first step is")
        if mesh.geometry.cmaps[0].degree > self._element.degree:
            raise InputError("displacements: their degree is below that of the mesh's curved cells")
        self.home, self._owned = Home(mesh), numbers.size_local
        count = mesh.topology.index_map(mesh.topology.dim).size_local
        self._cells = space.dofmap.list[:count]
        cells = numbers.local_to_global(self._cells.ravel()).reshape(self._cells.shape)
        cells, given = (self._joined(rows) for rows in (cells, mesh.topology.original_cell_index[:count]))
        # A submesh has no order of its own.
        cells = cells[np.argsort(given, kind="stable")] if len(given) == len(cells) else cells
        self._order = np.argsort(np.unique(cells, return_index=True)[1])
        points = self._whole(space.tabulate_dof_coordinates()[:, : mesh.geometry.dim])
        self.mesh = Mesh(points, np.argsort(self._order)[cells])
        self.displacements = np.array([self._values(u) for u in displacements])

    def tagged(self, tags: Any, wanted: Sequence[int]) -> dict[int, Bools]:
        """The nodes of the facets, edges or vertices with each of these tags."""
        mesh = self._space.mesh
        known = tag_values(tags, mesh, "facet_tags", range(mesh.topology.dim))
        if tags.dim == 2 and self._element.shape is WEDGE:
            raise InputError("facet_tags: DOLFINx cannot number the facets of wedges, so tag their vertices")
        if missing := set(wanted) - set(known):
            raise InputError(f"facet_tags: nothing has the tag {min(missing)}. The tags are {known[:30]}")
        mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)
        found = {}
        for tag in sorted(set(wanted)):
            marks = np.zeros(self._owned + self._space.dofmap.index_map.num_ghosts)
            marks[fem.locate_dofs_topological(self._space, tags.dim, tags.find(tag))] = 1
            found[tag] = nodes = self._whole(marks) > 0
            # Between tagged vertices lie further nodes.
            for column, corners in enumerate(self._element.nodes if tags.dim == 0 else ()):
                nodes[self.mesh.cells[nodes[self.mesh.cells[:, corners]].all(axis=1), column]] = True
        return found

    def _values(self, u: fem.Function) -> Floats:
        """Two spaces of one kind may number their nodes differently."""
        u.x.scatter_forward()
        values = u.x.array.reshape(-1, self.mesh.points.shape[1])
        mine = np.zeros((self._owned + self._space.dofmap.index_map.num_ghosts, values.shape[1]))
        mine[self._space.dofmap.list] = values[u.function_space.dofmap.list]
        return self._whole(mine)

    def _whole(self, rows: Floats) -> Floats:
        return concatenate(self._comm, rows[: self._owned])[self._order]

    def _joined(self, rows: Ints) -> Ints:
        return np.concatenate(self._comm.allgather(np.asarray(rows)))
