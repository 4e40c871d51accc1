"""Make an `Experiment` from the objects of a user's own DOLFINx program."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.elements import USUAL_DEGREE
from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.fem.gathering import Gathered
from heteroeuclid_fem.fem.spaces import check_options
from heteroeuclid_fem.fem.stack import fem
from heteroeuclid_fem.fem.stack import mesh as dmesh
from heteroeuclid_fem.io.limits import MAX_FRAMES
from heteroeuclid_fem.preparation.solved import Hold, solved_experiment
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def from_dolfinx(
    displacements: Sequence[fem.Function] | fem.Function,
    facet_tags: dmesh.MeshTags,
    forces: Mapping[tuple[int, str], ArrayLike],
    held: Iterable[tuple[int, str]] = (),
    *,
    quadrature_degree: int = USUAL_DEGREE,
    plane_stress: bool = False,
    thickness: float = 1.0,
) -> Experiment:
    """Make an `Experiment` on a mesh's own cells, in mm and N. Every rank of that mesh calls it.

    Args:
        displacements: One Function for each step, in a Lagrange space of degree 1 or 2.
        facet_tags: They mark the grips. Tags on vertices serve too, and wedges need those.
        forces: By tag and component, as in `(4, "x")`: the total force on those nodes in each step. A grip
            that pulls towards +x has a positive one.
        held: The tags and components that carry a force which is not known. All else is free.
        quadrature_degree: The one at which the steps were solved.
        plane_stress: On a flat mesh: an incompressible sheet, in place of plane strain.
        thickness: Of a flat mesh.

    Raises:
        InputError: The space, a tag or a force cannot be served. It is raised on every rank.
    """
    steps = list(displacements) if isinstance(displacements, list | tuple) else [displacements]
    if not 1 <= len(steps) <= MAX_FRAMES:
        raise InputError(f"displacements: has {len(steps)} steps, and must have from 1 to {MAX_FRAMES}")
    if len(set(map(id, steps))) < len(steps):
        raise InputError("displacements: holds one Function twice. Keep u.copy() of each step")
    gathered = Gathered(steps)
    check_options(gathered.mesh.points.shape[1], thickness, plane_stress, quadrature_degree)
    if not isinstance(forces, Mapping) or not forces:
        raise InputError('forces: must give at least one total for each step, as in {(4, "x"): [1.2, 2.3]}')
    totals = {_key("held", key): None for key in held} | {
        _key("forces", key): _totals(key, values) for key, values in forces.items()
    }
    # Each rank may have summed only its own part, and would go its own way.
    everyone = gathered.home.mesh.comm.allgather(totals)
    if not all(_are_alike(everyone[0], other) for other in everyone):
        raise InputError("forces and held: differ between the ranks. Sum each force over all of them")
    nodes = gathered.tagged(facet_tags, [tag for tag, _ in totals])
    holds = [
        Hold(f"the tag {tag} along {axis}", nodes[tag], "xyz".index(axis), values)
        for (tag, axis), values in everyone[0].items()
    ]
    named = {str(number): moves for number, moves in enumerate(gathered.displacements, start=1)}
    experiment = solved_experiment(gathered.mesh, named, holds, plane_stress, thickness, "from_dolfinx")
    return replace(experiment, quadrature=quadrature_degree, home=gathered.home)


def _key(name: str, key: Any) -> tuple[int, str]:
    match key:
        case (Integral() as tag, "x" | "y" | "z" as axis):
            return int(tag), axis
    raise InputError(f'{name}: has {key!r}, which must be a tag and a component, as in (4, "x")')


def _totals(key: Any, values: ArrayLike) -> Floats:
    try:
        return np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"forces: those of {key!r} are not a list of numbers") from None


def _are_alike(first: Mapping[Any, Floats | None], other: Mapping[Any, Floats | None]) -> bool:
    if list(first) != list(other):
        return False
    a, b = (np.hstack([values for values in each.values() if values is not None]) for each in (first, other))
    if not np.isfinite([*a, *b]).all():
        raise InputError("forces: holds values that are not finite")
    return a.shape == b.shape and bool(np.abs(a - b).max(initial=0) <= 1e-9 * np.abs(a).max(initial=0))
