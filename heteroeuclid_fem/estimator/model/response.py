"""The stress of the present laws in each fitted frame, with what they remember of its past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law, tangent, unit_stresses
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.state import FrameState, State
from heteroeuclid_fem.fem.overstress import pull_back, push_forward, remembered_tangent
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.threads import shared_property

_SAMPLE = 300
"""So many points of a material give its typical stress."""
_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class Stress:
    """At each point."""

    total: Floats
    at_rest: Floats
    by_atom: Floats
    """Points × atoms × components: at rest, for unit coefficients."""


class Response:
    def __init__(self, state: State, log_stiffness: Floats) -> None:
        """`log_stiffness` is that of a factor on each cell's law, beside its map."""
        self._state, materials, cells = state, state.materials, state.body.point_cells
        self._materials, self._kinematics = materials, state.body.kinematics
        self.log_stiffness = log_stiffness
        log = log_stiffness[:, None] + (
            0.0 if materials.log_map is None else materials.log_map[:, materials.layers]
        )
        self._factors = np.exp(log)[cells] if log.any() else np.ones((1, 1))
        self._turns = None if materials.turns is None else materials.turns[cells]
        self.coefficients = (materials.mixture @ materials.coefficients)[cells]
        """Points × atoms, without those factors."""
        self._shares = materials.shares[materials.labels[cells]]

    def stress(self, frame: FrameState, every_atom: bool = False) -> Stress:
        """Unless `every_atom` is wanted, one is evaluated only where a law has it."""
        by_atom = self._by_atom(frame.grad_u, every_atom)
        if frame.relaxed:
            by_atom[:, [atom.transient for atom in self._materials.atoms]] = 0
        total = at_rest = np.einsum("pa,pac->pc", self.coefficients, by_atom)
        if self._shares.any():
            total = at_rest + np.einsum("pb,pbc->pc", self._shares, self.branches(frame, by_atom))
        return Stress(total, at_rest, by_atom)

    def tangent(self, frame: FrameState) -> Floats:
        materials, past = self._materials, self._state.past
        weights = self.coefficients * self._factors
        weights *= [not (atom.transient and frame.relaxed) for atom in materials.atoms]
        if past and self._shares.any():
            weights *= 1 + np.outer(self._shares @ past.direct[:, frame.index], materials.parts == 0)
        total = tangent(materials.atoms, self._kinematics.model, frame.grad_u, weights, self._turns)
        if past and self._shares.any():
            remembered = np.einsum(
                "pj,jps->ps", self._shares @ past.weights[:, frame.index], self._past_stresses
            )
            total += remembered_tangent(self._kinematics, frame.grad_u, remembered)
        return total

    def shear(self, grad_u: Floats) -> Floats:
        """The isochoric stress at rest."""
        return self._shear(self._by_atom(grad_u))

    def by_turn(self, frame: FrameState) -> Floats:
        """The derivative of `Stress.by_atom` by a turn of the map's fibres, for each degree."""
        return (self._by_atom(frame.grad_u, True, _NUDGE) - self._by_atom(frame.grad_u, True)) / _NUDGE

    def branches(self, frame: FrameState, by_atom: Floats) -> Floats:
        """Points × branches × components: the stress of each branch, for a share of 1."""
        past = self._state.past
        assert past is not None
        remembered = np.tensordot(self._past_stresses, past.weights[:, frame.index], (0, 1)).mT
        pushed = remembered @ push_forward(self._kinematics, frame.grad_u)
        return past.direct[:, frame.index, None] * self._shear(by_atom)[:, None] + pushed

    @shared_property
    def pull_backs(self) -> list[Floats]:
        """Of each of the past's fields."""
        assert self._state.past is not None
        return [pull_back(self._kinematics, field) for field in self._state.past.fields]

    @cached_property
    def samples(self) -> list[Floats]:
        """For each material: some of its gradients in the strongest frame."""
        labels, grad_u = self._materials.labels[self._state.body.point_cells], self._state.frames[0].grad_u
        members = (np.flatnonzero(labels == k) for k in range(self._materials.count))
        return [grad_u[points[:: len(points) // _SAMPLE + 1]] for points in members]

    def sizes(self, materials: Materials) -> Floats:
        """Materials × parts: the rms stress at rest of other laws in these regions."""
        sizes, model = np.zeros((materials.count, 2)), self._kinematics.model
        for index, sample in enumerate(self.samples):
            wanted = np.broadcast_to(materials.coefficients[index], (len(sample), len(materials.atoms)))
            weights = materials.coefficients[index] * (materials.parts == np.arange(2)[:, None])
            sizes[index] = _rms(weights @ unit_stresses(materials.atoms, model, sample, wanted))
        return sizes

    @cached_property
    def is_steep(self) -> bool:
        """Whether the stress of some law grows faster than the square of its strain."""
        model = self._kinematics.model
        for index, sample in enumerate(self.samples):
            law = self._materials.law(index).isochoric()
            before, after = (np.linalg.norm(law.stress(model, share * sample), axis=1) for share in (1, 1.1))
            if np.mean(after > 1.1**2 * before) > 0.02:
                return True
        return False

    @cached_property
    def present_sizes(self) -> Floats:
        return self.sizes(self._materials)

    @cached_property
    def atom_sizes(self) -> Floats:
        """Materials × atoms: the rms stress for a unit coefficient."""
        atoms, model = self._materials.atoms, self._kinematics.model
        return np.array([_rms(unit_stresses(atoms, model, sample)) for sample in self.samples])

    @cached_property
    def moduli(self) -> Floats:
        """Of each material: the C10 that would give its typical cell as much shear, in the strongest frame.

        Under a steep law, a few cells at a corner would rule any mean.
        """
        model, past, plain = self._kinematics.model, self._state.past, Law((Atom.of("C10"),), np.ones(1))
        moduli = np.zeros(len(self.samples))
        for index, rows in enumerate(self.samples):
            laws = self._materials.law(index).isochoric(), plain
            stress, unit = np.linalg.norm([law.stress(model, rows) for law in laws], axis=2)
            moduli[index] = np.median(stress / (unit + 1e-300))
        return (
            moduli * (1 + self._materials.shares @ past.direct[:, self._state.frames[0].index])
            if past
            else moduli
        )

    def _by_atom(self, grad_u: Floats, every_atom: bool = False, turn: float = 0.0) -> Floats:
        turns = None if self._turns is None else self._turns + turn
        wanted = None if every_atom else self.coefficients
        by_atom = unit_stresses(self._materials.atoms, self._kinematics.model, grad_u, wanted, turns)
        return by_atom * self._factors[:, :, None] if self._factors.size > 1 else by_atom

    def _shear(self, by_atom: Floats) -> Floats:
        return np.einsum("pa,pac->pc", self.coefficients * (self._materials.parts == 0), by_atom)

    @shared_property
    def _past_stresses(self) -> Floats:
        """Fields × points × 6: S̄ of `laws.relaxation`."""
        assert self._state.past is not None
        pairs = zip(self._state.past.fields, self.pull_backs, strict=True)
        return np.array(
            [np.einsum("pc,pcs->ps", self._shear(self._by_atom(field)), pull) for field, pull in pairs]
        )


def _rms(stresses: Floats) -> Floats:
    """Over the rows of rows × laws × components."""
    return np.sqrt(np.einsum("plc,plc->l", stresses, stresses) / len(stresses))
