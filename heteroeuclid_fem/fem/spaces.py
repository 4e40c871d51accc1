"""Refuse a user's DOLFINx objects that cannot be served. Every rank comes to the same decision."""

from typing import Any

import basix
import numpy as np

from heteroeuclid_fem.experiment.elements import MAX_DEGREE, SHAPES, Element, is_degree
from heteroeuclid_fem.fem.stack import MPI, fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.support.errors import InputError


def element_of(u: Any, name: str) -> Element:
    """Of a displacement, which has that `name` in messages."""
    if not isinstance(u, fem.Function):
        raise InputError(f"{name}: must be a dolfinx.fem.Function, and is a {type(u).__name__}")
    space = u.function_space
    mesh, element = space.mesh, space.ufl_element()
    dimension, cell = mesh.geometry.dim, mesh.basix_cell().name
    if u.x.array.dtype != np.float64:
        raise InputError(f"{name}: must hold real numbers in double precision, not {u.x.array.dtype}")
    if cell not in SHAPES or mesh.topology.dim != dimension:
        raise InputError(
            f"{name}: its mesh has {cell} cells in {dimension} dimensions. It must have triangles or "
            "quadrilaterals in two, or tetrahedra, wedges or hexahedra in three"
        )
    if element.is_mixed or len(space.component()):
        raise InputError(f"{name}: is in a mixed space. Give its displacement alone, as w.sub(0).collapse()")
    if (
        element.element_family != basix.ElementFamily.P
        or element.discontinuous
        or element.degree not in (1, 2)
    ):
        kind = "discontinuous " * bool(element.discontinuous) + element.family_name
        raise InputError(
            f"{name}: its space is {kind} of degree {element.degree}, and must be Lagrange of degree 1 or 2"
        )
    if tuple(space.value_shape) != (dimension,):
        raise InputError(f"{name}: its values have the shape {tuple(space.value_shape)}, not ({dimension},)")
    owned = u.x.array[: space.dofmap.index_map.size_local * dimension]
    if on_any_rank(mesh.comm, not np.isfinite(owned).all()):
        raise InputError(f"{name}: holds values that are not finite")
    return Element(SHAPES[cell], element.degree)


def tag_values(tags: Any, mesh: dmesh.Mesh, name: str, dimensions: range) -> list[int]:
    """Those of all ranks."""
    if not isinstance(tags, dmesh.MeshTags):
        raise InputError(f"{name}: must be dolfinx.mesh.MeshTags, and is a {type(tags).__name__}")
    if tags.topology is not mesh.topology._cpp_object:
        raise InputError(f"{name}: belong to another mesh than the displacement does")
    if tags.dim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name}: mark entities of dimension {tags.dim}, and must mark those of {wanted}")
    values = sorted(set().union(*mesh.comm.allgather(np.unique(tags.values).tolist())))
    if not values:
        raise InputError(f"{name}: are empty")
    return values


def check_options(dimension: int, thickness: Any, plane_stress: bool, quadrature_degree: Any) -> None:
    if dimension == 3 and (plane_stress or thickness != 1):
        raise InputError("thickness and plane_stress are for a mesh in two dimensions")
    if not (isinstance(thickness, int | float) and 0 < thickness < np.inf):
        raise InputError(f"thickness: must be a positive number, not {thickness!r}")
    if not is_degree(quadrature_degree):
        raise InputError(
            f"quadrature_degree: must be a whole number from 1 to {MAX_DEGREE}, not {quadrature_degree!r}"
        )


def on_any_rank(comm: MPI.Comm, condition: bool) -> bool:
    return bool(comm.allreduce(bool(condition), MPI.LOR))
