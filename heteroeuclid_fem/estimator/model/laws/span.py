"""A few fields of stress that span, at the strains which one material saw, every law that is considered.

χ² is quadratic in the stress. Once it is known for these fields, it is known for any law with any parameters,
at the price of that law's stress in a few states.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_triangular

from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue, angle_of
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.constitutive import Constitutive
from heteroeuclid_fem.laws.library import PLAIN, Library
from heteroeuclid_fem.laws.relaxation import is_branch
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import REACH, Parameter, Term, find_term, numbered
from heteroeuclid_fem.support.arrays import Bools, Floats

type Atom = tuple[str, dict[str, float]]
"""A term with values for its parameters."""

_STATES, _POOL, _EXTREMES, _UNBLURRED = 80, 3000, 200, 400
_EXACT, _ISOTROPIC, _FIBRES = 1e-7, 3e-4, 3e-3
"""The share of an atom's stress that may be left out: for the present law, and for the others."""
_FEW_FIBRES, _MANY_FIBRES = 10, 16
"""Fields for the fibres of a material that has shown none, and of one that has."""
_BEYOND_MOST = 1.15
_BLUR = 0.02
"""Of the sampled strains. In an even specimen, the fields would otherwise follow the noise."""
_SWING = 3.0
"""The largest rms of a field at other strains, where it is 1 at those that were sampled."""
_NUDGE = 1e-4
"""The step of a finite difference, as a share of the largest strain."""
_NEIGHBOUR = 0.02
"""In sds of a parameter's prior."""
_NEAR_LIMIT, _SLACK, _LEAST_FELT = 0.95, 0.05, 0.002


class Span:
    """Its fields are orthonormal over a sample of the states, and a law's coordinates refer to them.

    Where laws may relax, the first coordinates are the branches' stiffnesses, in the present law's shape.
    """

    def __init__(
        self, catalogue: Catalogue, model: Model, seen: Floats, unmeasured: Bools, law: LawTable
    ) -> None:
        """`seen` is rows of `grad_u`, some of them `unmeasured`. The present `law` is spanned exactly."""
        self.catalogue, self._model, self.branches = catalogue, model, len(catalogue.times)
        self._directions = max(len(catalogue.directions), len(law.library.fibre_angles))
        sizes = np.linalg.norm(seen, axis=1)
        self._reach = _BEYOND_MOST * float(np.quantile(sizes, 0.99))
        self._extremes = seen[np.argsort(sizes)[-_EXTREMES:]]
        self._states, self._weights = self._sample(seen, unmeasured)
        self._unblurred = seen[np.random.default_rng(0).integers(len(seen), size=_UNBLURRED)]
        self._known: dict[object, tuple[Floats, float]] = {}
        self._bounds: dict[str, tuple[float, float]] = {}
        self.atoms: list[Atom] = []
        self._fields = np.zeros((0, self._states.size))

        values = dict(zip(law.library.defaults, law.parameters.tolist(), strict=True))
        present = [name for name, own in zip(law.library.names, law.coefficients, strict=True) if own]
        offered = [name for part in catalogue.isotropic for name in part.terms]
        terms = list(map(find_term, dict.fromkeys([*offered, *catalogue.volumetric])))
        linear: list[Atom] = [(term.name, {}) for term in terms if not term.parameters]
        self._present = [atom for name in present for atom in self._around(name, values)]
        exact = [*linear, *self._present]
        curved = [term.name for term in terms if term.parameters and term.first in (None, term.name)]
        others = [(name, own) for name in curved for own in self.grid(name)]
        self._extend([atom for atom in exact if not find_term(atom[0]).fibre], _EXACT)
        self._extend([atom for atom in others if not find_term(atom[0]).fibre], _ISOTROPIC)
        self.isotropic = self.branches + len(self.atoms)
        """So many of the first coordinates are those of isotropic laws."""
        self._extend([atom for atom in exact if find_term(atom[0]).fibre], _EXACT)
        families = {find_term(name).fibre for name in present} - {0}
        aligned = list(
            self._fibre_atoms(
                [values[numbered("angle", family)] for family in families], ("A2", "A3", "A4"), 5
            )
        )
        self._extend(aligned, _ISOTROPIC)
        fibres = [atom for atom in others if find_term(atom[0]).fibre]
        fibres += self._fibre_atoms(self.catalogue.angles or range(0, 180, 10), ("A2",), 1)
        self._extend(fibres, _FIBRES, _MANY_FIBRES if families else _FEW_FIBRES)

        samples = self._sampled(self.atoms)
        self._mixing = solve_triangular(np.triu(self._fields @ samples.T), np.eye(len(samples))).T
        shear = self.at_rest(law.isochoric())
        self.shear = float(np.linalg.norm(shear))
        """The size of the present law's isochoric stress."""
        bulk = np.reshape(
            [self.coordinates(name, {})[0] for name in catalogue.volumetric], (-1, len(shear))
        ).T
        apart = shear - bulk @ np.linalg.lstsq(bulk, shear, rcond=1e-8)[0]
        self.sizes: Floats = apart * self.shear / (apart @ shear + 1e-300)
        """Takes coordinates to that size, to first order."""
        self.centre = self.of_law(law)
        self.scale = float(np.linalg.norm(self.centre))

    def is_guess(self, grad_u: Floats, unmeasured: Bools) -> Bools:
        """Beyond the data, an extreme strain is only what the present law made of it."""
        return unmeasured & (np.linalg.norm(grad_u, axis=1) > self._reach)

    def holds_at(self, grad_u: Floats, unmeasured: Bools) -> bool:
        """Whether it spans the laws there too. Between a few even strains, its fields swing widely."""
        states, weights = self._sample(grad_u, unmeasured)
        return bool(
            np.linalg.norm(self.stresses(states) * weights[:, None, None], axis=(0, 2)).max() < _SWING
        )

    def distance_by_parts(self) -> Floats:
        """R, where |R x| is the size of a change x whose isochoric and volumetric stresses cannot cancel."""
        whole, shear = (
            self.stresses(self._states, own) * self._weights[:, None, None] for own in (False, True)
        )
        parts = np.concatenate([shear, whole - shear]).swapaxes(1, 2).reshape(-1, len(self.atoms))
        return block_diag(np.eye(self.branches), np.linalg.qr(parts, mode="r"))

    def stress_sizes(self, coordinates: Floats) -> Floats:
        """Of each row, as an rms over the very strains that were seen."""
        stresses = np.tensordot(coordinates[:, self.branches :], self.stresses(self._unblurred), (1, 1))
        at_rest = np.square(stresses).sum(axis=2).mean(axis=1)
        return np.sqrt(at_rest + np.square(coordinates[:, : self.branches]).sum(axis=1))

    def tangent_sizes(self, coordinates: Floats) -> Floats:
        """The rms over the states of each row's derivative of the stress, at rest."""
        count = self._states.shape[1]
        moves = _NUDGE * self._reach * np.eye(count + 1, count, -1)
        stresses = self.stresses((self._states + moves[:, None]).reshape(-1, count))
        stresses = stresses.reshape(count + 1, len(self._states), -1, count)
        slopes = (stresses[1:] - stresses[0]) * self._weights[:, None, None] / (_NUDGE * self._reach)
        tangents = np.tensordot(coordinates[:, self.branches :], slopes, (1, 2))
        return np.linalg.norm(tangents.reshape(len(coordinates), -1), axis=1)

    @property
    def towards_i2(self) -> Floats:
        """A column as large as the present law, which trades Ĩ1 for Ĩ2 and keeps the stiffness."""
        first, second = (self.coordinates(name, {})[0] for name in ("C10", "C01"))
        change = second / (second @ self.centre) - first / (first @ self.centre)
        return self.scale * change[:, None] / np.linalg.norm(change)

    def usual(self, with_fibres: bool) -> Floats:
        """Columns as large as the present law: its own terms as they may vary, the named ones, and fibres."""
        atoms: list[Atom] = [(name, {}) for name in self.catalogue.named if not find_term(name).parameters]
        atoms += [("A2", {"angle": angle, "compression": 1.0}) for angle in range(0, 180, 36)] * with_fibres
        atoms += [(name, {}) for name in self.catalogue.branches]
        columns = np.array([self.coordinates(*atom)[0] for atom in atoms + self._present]).T
        return columns * self.scale / (np.linalg.norm(columns, axis=0) + 1e-150)

    def stresses(self, grad_u: Floats, isochoric: bool = False) -> Floats:
        """Rows × fields × components, at rest."""
        kept = [
            k
            for k, (name, _) in enumerate(self.atoms)
            if not isochoric or name not in self.catalogue.volumetric
        ]
        plain = [k for k in kept if self.atoms[k][0] in PLAIN]
        others = [k for k in kept if k not in plain]
        atoms = np.empty((len(kept), *grad_u.shape))
        if plain:
            together = Constitutive(Library(tuple(self.atoms[k][0] for k in plain)), self._model)
            atoms[: len(plain)] = together.stresses(grad_u).swapaxes(0, 1)
        for place, k in enumerate(others, start=len(plain)):
            atoms[place] = self._stress(self.atoms[k][0], grad_u, self.atoms[k][1])
        return np.tensordot(self._mixing[:, plain + others], atoms, 1).swapaxes(0, 1)

    def shares(self, coordinates: Floats) -> Floats:
        """… × branches: each one's stiffness over that at rest."""
        return (
            coordinates[..., : self.branches]
            / (coordinates @ self.sizes).clip(min=1e-4 * self.shear)[..., None]
        )

    def coordinates(self, term: str, values: Mapping[str, float]) -> tuple[Floats, float]:
        """Of a term with a unit coefficient; and how far they fail, as a share of its stress.

        They do for what is not spanned, and for a term so steep that it only fits a few outlying cells.
        """
        if is_branch(term):
            return np.eye(self.branches + len(self.atoms))[self.catalogue.branches.index(term)], 0.0
        key = term, *(values.get(name) for name in self.reads(term))
        if key not in self._known:
            found, left = self.many(term, values, 1)
            self._known[key] = found[0], float(left[0])
        return self._known[key]

    def many(self, term: str, values: Mapping[str, ArrayLike], count: int) -> tuple[Floats, Floats]:
        """The same for so many values of the parameters."""
        samples = self._on_states(term, values, count)
        found = samples @ self._fields.T
        left = np.linalg.norm(samples - found @ self._fields, axis=1)
        felt = np.log(_LEAST_FELT / self._felt(samples)).clip(min=0)
        return np.pad(found, ((0, 0), (self.branches, 0))), left / (
            np.linalg.norm(samples, axis=1) + 1e-300
        ) + felt * bool(find_term(term).parameters)

    def projected(self, term: str, values: Mapping[str, ArrayLike], count: int) -> Floats:
        """Just the coordinates."""
        return np.pad(self._on_states(term, values, count) @ self._fields.T, ((0, 0), (self.branches, 0)))

    def of_law(self, law: LawTable) -> Floats:
        coordinates, shares = self.at_rest(law), dict(zip(law.library.times, law.shares, strict=True))
        coordinates[: self.branches] = [
            shares.get(time, 0.0) * coordinates @ self.sizes for time in self.catalogue.times
        ]
        return coordinates

    def at_rest(self, law: LawTable) -> Floats:
        values = dict(zip(law.library.defaults, law.parameters.tolist(), strict=True))
        pairs = zip(law.library.names, law.coefficients, strict=True)
        return np.sum([own * self.coordinates(name, values)[0] for name, own in pairs if own], axis=0)

    def reads(self, term: str) -> list[str]:
        """The parameters on which a term depends."""
        if is_branch(term):
            return []
        found = find_term(term)
        direction = [numbered("angle", found.fibre), numbered("compression", found.fibre)] * bool(found.fibre)
        return [*direction, *(own.name for own in found.parameters)]

    def bounds(self, term: str, parameter: Parameter) -> tuple[float, float]:
        """The scores between which the states lie within the term's domain."""
        found = find_term(term)
        if not found.limit or found.fibre:
            return -REACH, REACH
        if term not in self._bounds:
            scores, law = np.linspace(-REACH, REACH, 301), self._law(term)
            extremes = self._extremes[np.argsort(law.limits(self._extremes)[:, 0])[-1:]]
            rows = self._rows(law.library, {parameter.name: parameter.at(scores)}, len(scores))
            inside = scores[law.limits(extremes.repeat(len(scores), axis=0), rows)[:, 0] < _NEAR_LIMIT]
            self._bounds[term] = min(inside.min(initial=REACH), REACH - 0.1), REACH
        return self._bounds[term]

    def grid(self, term: str) -> list[dict[str, float]]:
        """Values of the term's own parameters, over their range."""
        parameters = find_term(term).parameters
        count = 3 if find_term(term).fibre else max(round(19 / max(len(parameters), 1) ** 1.5), 2)
        lines = []
        for own in parameters:
            low, high = (-1.2, 0.8) if term.startswith("HGO") else np.clip(self.bounds(term, own), -2.7, 2.7)
            lines.append(own.at(np.linspace(low, max(low, high), count)).tolist())
        return [
            {own.name: value for own, value in zip(parameters, values, strict=True)}
            for values in product(*lines)
        ]

    def _sample(self, grad_u: Floats, unmeasured: Bools) -> tuple[Floats, Floats]:
        return _spread_states(grad_u[~self.is_guess(grad_u, unmeasured)])

    def _around(self, term: str, values: Mapping[str, float]) -> Iterator[Atom]:
        found, own = find_term(term), {name: values[name] for name in self.reads(term)}
        yield term, own
        free = [angle_of(found.fibre)] * bool(found.fibre and not self.catalogue.angles)
        for parameter, side in product([*free, *found.parameters], (-_NEIGHBOUR, _NEIGHBOUR)):
            yield (
                term,
                own | {parameter.name: float(parameter.at(parameter.score(own[parameter.name]) + side))},
            )
        if found.fibre and found.first:
            name = numbered("compression", found.fibre)
            yield term, own | {name: 1 - own[name]}

    def _fibre_atoms(self, angles: Iterable[float], powers: Sequence[str], exponents: int) -> Iterator[Atom]:
        for angle, compression in product(angles, (0.0, 1.0)):
            direction = {"angle": float(angle), "compression": compression}
            yield from ((name, direction) for name in powers)
            yield from (("HGO", direction | {"k2": 3.0 ** (k - exponents // 2)}) for k in range(exponents))

    def _extend(self, atoms: Sequence[Atom], tolerance: float, most: int = 40) -> None:
        """By Gram-Schmidt, each time with the atom of which most is left."""
        if not atoms:
            return
        left = self._sampled(atoms)
        sizes = np.linalg.norm(left, axis=1, keepdims=True)
        # Fibres that are all but slack in these states may not be so in the others.
        slack = np.array([find_term(name).fibre > 0 for name, _ in atoms])[:, None]
        slack &= sizes < (1e-8 if tolerance == _EXACT else _SLACK) * np.linalg.norm(
            self._on_states("C10", {}, 1)
        )
        left = np.nan_to_num(left / (sizes + 1e-300)) * ~slack
        # One that is felt in a few cells alone would crowd out those that are felt everywhere.
        weights = 1.0 if tolerance == _EXACT else np.minimum(self._felt(left) / _LEAST_FELT / 10, 1)
        for _ in range(2):
            left -= left @ self._fields.T @ self._fields
        for _ in range(most):
            shares = np.linalg.norm(left, axis=1) * weights
            if shares.max() < tolerance:
                break
            field = left[shares.argmax()] - self._fields @ left[shares.argmax()] @ self._fields
            field /= np.linalg.norm(field)
            self._fields = np.vstack([self._fields, field])
            self.atoms.append(atoms[int(shares.argmax())])
            left -= np.outer(left @ field, field)

    def _felt(self, samples: Floats) -> Floats:
        """The stress that a twentieth of the material reaches in each sample, as a share of its largest."""
        sizes = (
            np.abs(samples).reshape(len(samples), len(self._states), -1).max(axis=2) / self._weights + 1e-150
        )
        order = np.argsort(-sizes, axis=1)
        reached = np.argmax(np.cumsum(self._weights[order] ** 2, axis=1) > 0.05, axis=1)
        sizes = np.take_along_axis(sizes, order, axis=1)
        return sizes[np.arange(len(sizes)), reached] / sizes[:, 0]

    def _sampled(self, atoms: Sequence[Atom]) -> Floats:
        samples = np.empty((len(atoms), self._states.size))
        for term in dict.fromkeys(name for name, _ in atoms):
            rows, defaults = (
                [k for k, (name, _) in enumerate(atoms) if name == term],
                self._law(term).library.defaults,
            )
            values = {key: [atoms[k][1].get(key, default) for k in rows] for key, default in defaults.items()}
            samples[rows] = self._on_states(term, values, len(rows))
        return samples

    def _on_states(self, term: str, values: Mapping[str, ArrayLike], count: int) -> Floats:
        law = self._law(term)
        rows = self._rows(law.library, values, count).repeat(len(self._states), axis=0)
        stresses = law.stresses(np.tile(self._states, (count, 1)), rows).reshape(count, *self._states.shape)
        return (stresses * self._weights[:, None]).reshape(count, -1)

    def _stress(self, term: str, grad_u: Floats, values: Mapping[str, float]) -> Floats:
        law = self._law(term)
        return law.stresses(grad_u, self._rows(law.library, values, 1))[:, 0]

    def _law(self, term: str) -> Constitutive:
        angles = (*self.catalogue.directions, *[0.0] * self._directions)[: self._directions]
        return _one_term(find_term(term), angles, self._model)

    @staticmethod
    def _rows(library: Library, values: Mapping[str, ArrayLike], count: int) -> Floats:
        rows = np.empty((count, len(library.defaults)))
        for column, (name, default) in enumerate(library.defaults.items()):
            rows[:, column] = values.get(name, default)
        return rows


@cache
def _one_term(term: Term, angles: tuple[float, ...], model: Model) -> Constitutive:
    return Constitutive(Library((term.name,), angles), model)


def _spread_states(seen: Floats) -> tuple[Floats, Floats]:
    """Some that lie far apart, with the root of the share of the others that each stands for."""
    random = np.random.default_rng(0)
    sample = seen[random.permutation(len(seen))[:_POOL]]
    sample *= 1 + _BLUR * random.standard_normal(sample.shape)
    pool = np.vstack([sample, seen[np.argsort(np.einsum("pc,pc->p", seen, seen))[-_EXTREMES:]]])
    distances, nearest, chosen = np.full(len(pool), np.inf), np.zeros(len(pool), dtype=int), [len(pool) - 1]
    columns = pool.T.copy()
    for number in range(_STATES):
        own = np.square(columns - pool[chosen[-1], :, None]).sum(axis=0)
        np.putmask(nearest, own < distances, number)
        np.minimum(distances, own, out=distances)
        chosen.append(int(distances.argmax()))
    shares = np.bincount(nearest[: len(sample)], minlength=_STATES) / len(sample) + 0.1 / _STATES
    return pool[chosen[:-1]], np.sqrt(shares / shares.sum())
