"""The forward problem: displacements and nodal forces of a structure whose grips are moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment, Model
from heteroeuclid_fem.experiment.supports import steadying_pins
from heteroeuclid_fem.experiment.winding import signed_sizes
from heteroeuclid_fem.fem.body import Body
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.fem.forward_system import System
from heteroeuclid_fem.fem.newton import equilibrate
from heteroeuclid_fem.fem.overstress import pull_back, push_forward
from heteroeuclid_fem.fem.responses import beyond_limit
from heteroeuclid_fem.laws.relaxation import step_factors
from heteroeuclid_fem.laws.structure import Structure
from heteroeuclid_fem.support.arrays import Bools, Floats
from heteroeuclid_fem.support.errors import ComputationError
from heteroeuclid_fem.support.progress import Milestone, Progress, silent

_SMALLEST_INCREMENT = 2.0**-10
_MOST_INCREMENTS = 200


@dataclass(frozen=True, eq=False)
class Solution:
    displacement: Floats
    """Nodes × components, in mm."""
    forces: Floats
    """The internal force on each of those components, in N."""
    volume_ratios: Floats | None
    """At the nodes, in the mixed form."""
    influences: list[Floats]
    """For each watched sum of forces: the virtual displacement on which a change of stress acts on it."""
    branch_works: Floats | None = None
    """Points × branches × watched sums, where laws relax: what a share of 1 adds to each."""


def solve_steps(
    structure: Structure,
    dirichlet: Bools,
    steps: Sequence[Floats],
    progress: Progress = silent,
    watched: Sequence[Bools] = (),
    moments: Floats | None = None,
) -> list[Solution]:
    """Move the `dirichlet` components (nodes × components) to their values in each of `steps`, in turn.

    Rigid motions that the grips leave free are pinned. `moments` are the times of the steps, in s.
    Without them, laws that relax are at rest.
    """
    progress("Compiling the equations")
    system = System(structure, dirichlet | steadying_pins(structure.mesh, dirichlet))
    try:
        path: list[Floats] = [np.zeros(len(system.dirichlet))]
        states = []
        branches = _Branches(structure) if structure.laws.library.times else None
        durations = np.full(len(steps), np.inf) if moments is None else np.diff(moments, prepend=0.0)
        for number, step in enumerate(steps, start=1):
            progress(Milestone.counting("Solving step", number, len(steps)))
            if branches:
                system.remember(*branches.begin(durations[number - 1]))
            _advance(system, structure, path, system.mine(np.where(dirichlet, step, 0.0)), number)
            u = path[-1]
            displacement = system.whole(u)
            _check_limits(structure, displacement, number)
            influences = [system.whole(own) for own in _influences(system, u, watched)]
            works = branches.end(displacement, influences) if branches else None
            forces = system.whole(system.forces(u))
            states.append(Solution(displacement, forces, system.volume_ratios(u), influences, works))
        return states
    finally:
        system.close()


class _Branches:
    """H of `laws.relaxation`, at every point."""

    def __init__(self, structure: Structure) -> None:
        self._body = _body_of(structure)
        self._laws = structure.laws.isochoric()[self._body.point_cells]
        self._stress = np.zeros((len(self._body.point_cells), 6))
        self._overstress = np.zeros((len(self._laws.library.times), *self._stress.shape))

    def begin(self, duration: float) -> tuple[Floats, Floats]:
        """Takes in all of a step that is known before it, and gives the arguments of `System.remember`."""
        decay, self._gain = step_factors(duration, self._laws.library.times)
        self._overstress = decay[:, None, None] * self._overstress - self._gain[:, None, None] * self._stress
        return 1 + self._laws.shares @ self._gain, np.einsum(
            "pb,bps->ps", self._laws.shares, self._overstress
        )

    def end(self, displacement: Floats, influences: Sequence[Floats]) -> Floats | None:
        """Takes in the step's own stress, and gives `Solution.branch_works`."""
        grad_u, kinematics, laws = self._body.grad_u(displacement), self._body.kinematics, self._laws
        by_term = Constitutive(laws.library, kinematics.model).stresses(grad_u, laws.parameters)
        self._stress = (laws.coefficients[:, None] @ by_term @ pull_back(kinematics, grad_u))[:, 0]
        self._overstress += self._gain[:, None, None] * self._stress
        if not influences:
            return None
        virtual = np.stack([self._body.grad_u(own) for own in influences], axis=2)
        return (
            self._overstress.swapaxes(0, 1)
            @ push_forward(kinematics, grad_u)
            @ virtual
            * self._body.volumes[:, None, None]
        )


def _body_of(structure: Structure) -> Body:
    return Body(
        Experiment(structure.mesh, structure.model, (), structure.thickness, quadrature=structure.quadrature)
    )


def _advance(system: System, structure: Structure, path: list[Floats], target: Floats, number: int) -> None:
    """Extend the `path` of equilibria to `target`, in smaller increments where Newton fails."""
    origin, done, increment = path[-1], 0.0, 1.0
    for _ in range(_MOST_INCREMENTS):
        share = min(done + increment, 1.0)
        goal = (1 - share) * origin + share * target
        u = equilibrate(system, _extrapolate(system, path, goal), goal)
        if u is not None and _is_upright(structure, system.whole(u)):
            path[:] = [*path[-3:], u]
            done, increment = share, 1.5 * increment
            if done == 1:
                return
        elif (increment := (share - done) / 2) < _SMALLEST_INCREMENT:
            break
    may_lock = not structure.mixed and structure.model is not Model.PLANE_STRESS
    other_form = 'formulation = "mixed", ' if may_lock else ""
    raise ComputationError(
        f"no equilibrium was found beyond {int(100 * done)}% of step {number}: the specimen may buckle, "
        f"or a cell may collapse; try a smaller stretch, {other_form}or rollers"
    )


def _extrapolate(system: System, path: list[Floats], goal: Floats) -> Floats:
    """A polynomial through the last equilibria, as far back as the grips moved the way they do now."""
    ahead = (goal - path[-1])[system.dirichlet]
    distance = system.norm(ahead)
    places = [0.0]
    for later, earlier in zip(path[:0:-1], path[-2::-1], strict=True):
        move = (later - earlier)[system.dirichlet]
        length = system.norm(move)
        if length <= distance / 4 or system.inner(move, ahead) <= 0.95 * length * distance:
            break
        places.append(places[-1] - length)
    weights = [np.prod([(distance - b) / (a - b) for b in places if b != a]) for a in places]
    return np.array(weights) @ np.array(path[: -len(places) - 1 : -1])


def _is_upright(structure: Structure, u: Floats) -> bool:
    """An energy cannot see a flat cell that has turned over together with its thickness."""
    mesh = structure.mesh
    if structure.model not in (Model.PLATE, Model.PLANE_STRESS):
        return True
    return bool((signed_sizes(mesh.points + u[:, :2], mesh.cells) > 0).all())


def _check_limits(structure: Structure, u: Floats, number: int) -> None:
    """A law goes on beyond its limit, for the sake of the iterations. A solution must not."""
    if not any(term.limit for term in structure.laws.library.terms):
        return
    body = _body_of(structure)
    if term := beyond_limit(structure.laws[body.point_cells], body.grad_u(u), structure.model):
        raise ComputationError(
            f"step {number} stretches a material beyond the limit of its {term} term; try a smaller stretch"
        )


def _influences(system: System, u: Floats, watched: Sequence[Bools]) -> Iterator[Floats]:
    """By the adjoint method: one back-substitution each."""
    if watched and not system.factorise(u):
        raise ComputationError("the tangent stiffness is singular at the solution")
    for components in watched:
        shift = system.mine(components * 1.0)
        yield shift + system.correction(system.forces(u, shift) - system.forces(u))
