"""The equilibrium matrix A on a user's own distributed mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import ufl

from heteroeuclid_fem.experiment.elements import USUAL_DEGREE
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.kinematics import Kinematics
from heteroeuclid_fem.fem.quadrature import rule_for
from heteroeuclid_fem.fem.spaces import check_options, element_of, on_any_rank, tag_values
from heteroeuclid_fem.fem.stack import fem, la
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.fem.term_forms import TermForms
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.support.errors import InputError

type Parameters = Mapping[str, float | Mapping[int, float]]


@dataclass(frozen=True, eq=False)
class EquilibriumMatrix:
    """The internal forces of any laws of these terms are Σ θ[tag, term] × columns[tag, term]."""

    tags: tuple[int, ...]
    features: tuple[str, ...]
    columns: Mapping[tuple[int, str], fem.Function]
    """By tag and term: its nodal forces over the cells with that tag, for a coefficient of 1."""


def equilibrium_matrix(
    u: fem.Function,
    cell_tags: dmesh.MeshTags | None = None,
    *,
    library: Literal["basic", "full"] = "basic",
    features: Sequence[str] | None = None,
    fibre_angles: Sequence[float] = (),
    parameters: Parameters | None = None,
    quadrature_degree: int = USUAL_DEGREE,
    plane_stress: bool = False,
    thickness: float = 1.0,
) -> EquilibriumMatrix:
    """Assemble A at a displacement, with DOLFINx, on its own mesh. Every rank of that mesh calls it.

    Args:
        u: In a Lagrange space of degree 1 or 2.
        cell_tags: The material of each cell. A cell with no tag counts in no column. With None, all cells
            have the tag 0.
        library: The paper's small or large set of terms.
        features: The names of the terms, in place of a library. A term of your own counts too.
        fibre_angles: In degrees from x, for the terms `A2`, `A2_2`, `HGO` and so on.
        parameters: Those that the terms have, such as Ogden's `alpha`: each one number, or one for each tag.
        quadrature_degree: Aθ = b holds exactly with the degree at which `u` was solved.
        plane_stress: On a flat mesh: an incompressible sheet, in place of plane strain.
        thickness: Of a flat mesh.

    Raises:
        InputError: The space, a tag or a term cannot be served. It is raised on every rank.
    """
    element, mesh = element_of(u, "u"), u.function_space.mesh
    dimension = mesh.geometry.dim
    check_options(dimension, thickness, plane_stress, quadrature_degree)
    tags = (
        [0]
        if cell_tags is None
        else tag_values(cell_tags, mesh, "cell_tags", range(dimension, dimension + 1))
    )
    if isinstance(features, str):
        raise InputError(f"features: must be a list of names, as in {features.split(',')}")
    terms = _felt(choose_library(library, features, fibre_angles), plane_stress)
    values = {tag: _values(terms, parameters or {}, tag) for tag in tags}

    model = Model.SOLID if dimension == 3 else Model.PLANE_STRESS if plane_stress else Model.PLANE_STRAIN
    kinematics, weight = Kinematics(model), fem.Constant(mesh, float(thickness))
    F = kinematics.deformation_gradient(kinematics.grad_u(u, ufl.as_ufl(1.0)))
    forms = TermForms(u, F, terms, weight, rule_for(element, model, quadrature_degree).metadata)
    u.x.scatter_forward()
    owned = mesh.topology.index_map(dimension).size_local
    # To make a Function, the ranks wait for each other, so all are made first.
    columns = {
        (tag, name): fem.Function(u.function_space, name=f"{name}_{tag}")
        for tag in tags
        for name in terms.names
    }
    for tag in tags:
        cells = np.arange(owned) if cell_tags is None else cell_tags.find(tag)
        for term, name in enumerate(terms.names):
            forms.assemble(term, cells[cells < owned], columns[tag, name], values[tag])
    for (tag, name), column in columns.items():
        column.x.scatter_reverse(la.InsertMode.add)
        column.x.scatter_forward()
        if on_any_rank(mesh.comm, not np.isfinite(column.x.array).all()):
            raise InputError(
                f"u: gives {name} forces that are not finite in the cells tagged {tag}. It turns a cell "
                "inside out, or strains it beyond what that term can take"
            )
    return EquilibriumMatrix(tuple(tags), terms.names, columns)


def _felt(library: Library, plane_stress: bool) -> Library:
    if plane_stress and all(term.kind == "volumetric" for term in library.terms):
        raise InputError("features: plane stress is incompressible, so it needs an isochoric term")
    return library.isochoric() if plane_stress else library


def _values(library: Library, given: Parameters, tag: int) -> dict[str, float]:
    """A direction's `angle` and `compression` may be given too."""
    if unknown := given.keys() - library.defaults.keys():
        raise InputError(f"parameters: none of the terms has {min(unknown)!r}")
    values = dict(library.defaults)
    needed = [parameter.name for term in library.terms for parameter in term.parameters]
    for name in dict.fromkeys([*needed, *given]):
        value = entry.get(tag) if isinstance(entry := given.get(name), Mapping) else entry
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"parameters: needs a number for {name!r}, for the cells tagged {tag}")
        values[name] = float(value)
    return values
