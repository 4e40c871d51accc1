"""A few fields of stress that span, at the strains which one material saw, every law that is considered.

χ² is quadratic in the stress. Once it is known for these fields, it is known for any law with any parameters,
at the price of that law's stress in a few states.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law, key_in, term_of, unit_stresses
from heteroeuclid_fem.estimator.model.laws.biaxial import biaxial_excesses
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue, angle_of
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.laws.relaxation import is_branch
from heteroeuclid_fem.laws.terms import REACH, Parameter, numbered
from heteroeuclid_fem.support.arrays import Bools, Floats

_STATES, _POOL, _EXTREMES = 80, 3000, 200
_EXACT, _ISOTROPIC, _FIBRES = 1e-7, 3e-4, 3e-3
"""The share of an atom's stress that may be left out: for the present law, and for the others."""
_FEW_FIBRES, _MANY_FIBRES = 10, 16
"""Fields for the fibres of a material that has shown none, and of one that has."""
_MOST_SEEN, _BEYOND = 0.998, 1.1
"""A strain is extreme from this factor on that quantile. Without it, half of an even specimen's would be."""
_BLUR = 0.02
"""Of the sampled strains. In an even specimen, the fields would otherwise follow the noise."""
_SWING = 3.0
"""The largest rms of a field at other strains, where it is 1 at those that were sampled."""
_FAINT = 1e-4
"""The factor on the biaxial excess, which keeps it out of the size of a law's coordinates."""
_NEIGHBOUR = 0.02
"""In sds of a parameter's prior."""
_NUDGE, _MOST_PRESSURE = 1e-4, 50.0
"""A small μ / K; and in μ, the pressure up to which the change of volume is small too."""
_LEAST_TAUT = 0.2
"""A strain of fibres, as a share of that of their matrix."""
_NEAR_LIMIT, _SLACK, _LEAST_FELT = 0.95, 0.05, 0.002


class Span:
    """Its fields are orthonormal over a sample of the states, and a law's coordinates refer to them.

    Where laws may relax, the first coordinates are the branches' stiffnesses, in the present law's shape. The
    last coordinate has no stress. It holds the law's excess of `biaxial`, on which there is a prior.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        model: Model,
        seen: Floats,
        unmeasured: Bools,
        law: Law,
        shares: Floats,
        varied: Sequence[Atom],
    ) -> None:
        """`seen` is rows of `grad_u`, some of them `unmeasured`. The present `law` is spanned exactly, and so
        are small changes in the parameters of the `varied` atoms."""
        self.catalogue, self._model, self.branches = catalogue, model, len(catalogue.times)
        self._law, sure = law, seen[~unmeasured | unmeasured.all()]
        sizes = self._sizes(sure[:: len(sure) // _POOL + 1])
        self._reach = _BEYOND * np.quantile(sizes, _MOST_SEEN, axis=1)[:, None]
        self._extremes = seen[np.argsort(np.linalg.norm(seen, axis=1))[-_EXTREMES:]]
        self._states, self._weights = _spread_states(seen[~self.is_guess(seen, unmeasured)])
        self._known: dict[object, tuple[Floats, float]] = {}
        self._bounds: dict[str, tuple[float, float]] = {}
        self._plain = float(np.linalg.norm(self._sampled([Atom.of("C10")])))
        self.atoms: list[Atom] = []
        self._fields = np.zeros((0, self._states.size))

        offered = [name for part in catalogue.isotropic for name in part.terms]
        terms = list(dict.fromkeys(map(term_of, [*offered, *catalogue.volumetric])))
        self._present = [*law.used(), *(near for atom in varied for near in self._around(atom))]
        exact = [*(catalogue.atom(term.name, {}) for term in terms if not term.parameters), *self._present]
        curved = [term.name for term in terms if term.parameters and term.first in (None, term.name)]
        others = [catalogue.atom(name, values) for name in curved for values in self.grid(name)]
        self._extend([atom for atom in exact if not atom.term.fibre], _EXACT)
        self._extend([atom for atom in others if not atom.term.fibre], _ISOTROPIC)
        self.isotropic = self.branches + len(self.atoms)
        """So many of the first coordinates are those of isotropic laws."""
        self._extend([atom for atom in exact if atom.term.fibre], _EXACT)
        directions = sorted({atom.direction for atom in varied if atom.direction is not None})
        self._extend(list(_fibre_atoms(directions, ("A2", "A3", "A4"), 5)), _ISOTROPIC)
        fibres = [atom for atom in others if atom.term.fibre]
        fibres += _fibre_atoms(catalogue.angles or range(0, 180, 10), ("A2",), 1)
        self._extend(
            fibres, _FIBRES, _MANY_FIBRES if any(a.term.fibre for a in self._present) else _FEW_FIBRES
        )
        self.fields = slice(self.branches, -1)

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
        self.biaxial_excess: Floats = np.eye(len(shear))[-1] / (_FAINT * self.shear)
        """Takes them to that excess, as a share of the present law's modulus."""
        self.centre = self.of_law(law, shares)
        self.scale = float(np.linalg.norm(self.centre))

    @property
    def projection(self) -> tuple[Floats, Floats]:
        """The sampled states; and fields × states × components, which takes a stress there to coordinates."""
        return self._states, self._fields.reshape(-1, *self._states.shape) * self._weights[:, None]

    def is_guess(self, grad_u: Floats, unmeasured: Bools) -> Bools:
        """Beyond the data, an extreme strain is only what the present law made of it."""
        guessed = unmeasured.copy()
        if guessed.any():
            guessed[unmeasured] = (self._sizes(grad_u[unmeasured]) > self._reach).any(axis=0)
        return guessed

    def holds_at(self, grad_u: Floats, unmeasured: Bools) -> bool:
        """Whether it spans the laws there too. Between a few even strains, its fields swing widely."""
        states, weights = _spread_states(grad_u[~self.is_guess(grad_u, unmeasured)])
        return bool(
            np.linalg.norm(self.stresses(states) * weights[:, None, None], axis=(0, 2)).max() < _SWING
        )

    def is_stable(self, law: Law) -> bool:
        """Whether its stress still rises along the way to each state."""
        before, after = (law.isochoric().stress(self._model, share * self._states) for share in (0.99, 1.0))
        return bool((np.einsum("sc,sc->s", after - before, self._states) > 0).all())

    def errors(self) -> Floats:
        """Columns for any change of the law's stress, whose isochoric and volumetric parts cannot cancel."""
        whole, shear = (
            self.stresses(self._states, part) * self._weights[:, None, None] for part in (False, True)
        )
        parts = np.concatenate([shear, whole - shear]).swapaxes(1, 2).reshape(-1, len(self.atoms))
        return np.pad(self.scale * np.linalg.inv(np.linalg.qr(parts, mode="r")), ((self.branches, 1), (0, 0)))

    def steepening(self) -> list[Floats]:
        """The change in the shape of the present fibres' stress, for each share by which they strain more:
        all alike, and then in proportion to their stress."""
        fibres = self._part(fibres=True)
        sizes = np.linalg.norm(fibres.stress(self._model, self._states), axis=1, keepdims=True)
        shares = np.log1p(sizes / (np.linalg.norm(self._weights * sizes[:, 0]) + 1e-300))
        before, *others = self._along(fibres, *(self._states * (1 + 0.01 * by) for by in (0, 1, shares)))
        return [(after - before * (after @ before) / (before @ before + 1e-300)) / 0.01 for after in others]

    def swelling(self) -> Floats:
        """The change in a sheet's stress if it is not incompressible after all, for each μ / K."""
        matrix = self._part(fibres=False).stress(self._model, self._states) * self._weights[:, None]
        F, modulus = self._states + np.eye(2).ravel(), 2 * np.linalg.norm(matrix) / self._plain
        pressure = np.einsum("sc,sc->s", self._law.stress(self._model, self._states), F) / 3
        shrunk = self._states - _NUDGE * F * np.minimum(pressure / modulus, _MOST_PRESSURE)[:, None] / 3
        before, after = self._along(self._law, self._states, shrunk)
        return (after - before) / _NUDGE

    def usual(self) -> Floats:
        """Columns as large as the present law: its terms as they may vary, the named ones, and branches."""
        names = [name for name in self.catalogue.named if not term_of(name).parameters]
        named = [self.coordinates(name, {})[0] for name in (*names, *self.catalogue.branches)]
        columns = np.vstack([*named, self.of_atoms(self._present)[0]]).T
        return columns * self.scale / (np.linalg.norm(columns, axis=0) + 1e-150)

    def stresses(self, grad_u: Floats, isochoric: bool = False) -> Floats:
        """Rows × fields × components, at rest."""
        kept = [k for k, atom in enumerate(self.atoms) if not (isochoric and atom.is_bulk)]
        return self._mixing[:, kept] @ unit_stresses([self.atoms[k] for k in kept], self._model, grad_u)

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
            return np.eye(self.branches + len(self.atoms) + 1)[self.catalogue.branches.index(term)], 0.0
        key = term, *(values.get(name) for name in self.reads(term))
        if key not in self._known:
            found, left = self.many(term, values, 1)
            self._known[key] = found[0], float(left[0])
        return self._known[key]

    def many(self, term: str, values: Mapping[str, ArrayLike], count: int) -> tuple[Floats, Floats]:
        """The same for so many values of the parameters."""
        atom, rows = self._rows(term, values, count)
        samples = self._on_states(atom, rows)
        found, left = self._projected(samples, biaxial_excesses(atom, rows))
        if atom.term.parameters:
            left += np.log(_LEAST_FELT / self._felt(samples)).clip(min=0)
        return found, left

    def projected(self, term: str, values: Mapping[str, ArrayLike], count: int) -> Floats:
        """Just the coordinates."""
        atom, rows = self._rows(term, values, count)
        return self._projected(self._on_states(atom, rows), biaxial_excesses(atom, rows))[0]

    def of_atoms(self, atoms: Sequence[Atom]) -> tuple[Floats, Floats]:
        """Atoms × coordinates, and the share of each one's stress that is not spanned."""
        excesses = [biaxial_excesses(atom, np.array([list(atom.values.values())]))[0] for atom in atoms]
        return self._projected(self._sampled(atoms), np.array(excesses))

    def of_law(self, law: Law, shares: Floats) -> Floats:
        coordinates = self.at_rest(law)
        coordinates[: len(shares)] = shares * (coordinates @ self.sizes)
        return coordinates

    def at_rest(self, law: Law) -> Floats:
        return law.coefficients[law.coefficients != 0] @ self.of_atoms(law.used())[0]

    def least_size(self, term: str) -> float:
        """Of a term's coordinates, as its prior counts them. Fibres that are slack at the strains seen must
        not get a coefficient without bound."""
        found = term_of(term)
        power = int(found.name[1]) if found.name[1].isdigit() else 2
        return self._plain * _LEAST_TAUT ** (power - 1) if found.fibre else 1e-150

    def reads(self, term: str) -> list[str]:
        """The parameters on which a term depends."""
        if is_branch(term):
            return []
        found = term_of(term)
        direction = [numbered("angle", found.fibre), numbered("compression", found.fibre)] * bool(found.fibre)
        return [*direction, *(own.name for own in found.parameters)]

    def bounds(self, term: str, parameter: Parameter) -> tuple[float, float]:
        """The scores between which the states lie within the term's domain."""
        found = term_of(term)
        if not found.limit or found.fibre:
            return -REACH, REACH
        if term not in self._bounds:
            scores = np.linspace(-REACH, REACH, 301)
            atom, rows = self._rows(term, {parameter.name: parameter.at(scores)}, len(scores))
            kernels, usual = atom.kernels(self._model)
            extremes = self._extremes[np.argsort(kernels.limits(self._extremes, usual)[:, 0])[-1:]]
            inside = scores[kernels.limits(extremes.repeat(len(scores), axis=0), rows)[:, 0] < _NEAR_LIMIT]
            self._bounds[term] = min(inside.min(initial=REACH), REACH - 0.1), REACH
        return self._bounds[term]

    def grid(self, term: str) -> list[dict[str, float]]:
        """Values of the term's own parameters, over their range."""
        parameters = term_of(term).parameters
        count = 3 if term_of(term).fibre else max(round(19 / max(len(parameters), 1) ** 1.5), 2)
        lines = []
        for own in parameters:
            low, high = (-1.2, 0.8) if term.startswith("HGO") else np.clip(self.bounds(term, own), -2.7, 2.7)
            lines.append(own.at(np.linspace(low, max(low, high), count)).tolist())
        return [
            {own.name: value for own, value in zip(parameters, values, strict=True)}
            for values in product(*lines)
        ]

    def _part(self, fibres: bool) -> Law:
        """Of the present law: its fibres, or all else."""
        kept = [bool(atom.term.fibre) == fibres for atom in self._law.atoms]
        return Law(self._law.atoms, self._law.coefficients * kept)

    def _along(self, law: Law, *strains: Floats) -> Floats:
        """The coordinates of its stress at each of these stand-ins for the sampled states."""
        samples = [(law.stress(self._model, states) * self._weights[:, None]).ravel() for states in strains]
        return self._projected(np.array(samples), np.zeros(len(strains)))[0]

    def _sizes(self, grad_u: Floats) -> Floats:
        """Of each strain, and of its present stress. A stiff fibre is extreme at a small strain."""
        return np.linalg.norm([grad_u, self._law.isochoric().stress(self._model, grad_u)], axis=2)

    def _around(self, atom: Atom) -> Iterator[Atom]:
        values, free = atom.values, [angle_of(1)] * bool(atom.term.fibre and not self.catalogue.angles)
        yield atom
        for parameter, side in product([*free, *atom.term.parameters], (-_NEIGHBOUR, _NEIGHBOUR)):
            score = parameter.score(values[parameter.name]) + side
            yield atom.with_values(**{parameter.name: float(parameter.at(score))})
        if atom.term.fibre and atom.term.first:
            yield atom.with_values(compression=1 - values["compression"])

    def _extend(self, atoms: Sequence[Atom], tolerance: float, most: int = 40) -> None:
        """By Gram-Schmidt, each time with the atom of which most is left."""
        if not atoms:
            return
        left = self._sampled(atoms)
        sizes = np.linalg.norm(left, axis=1, keepdims=True)
        # Fibres that are all but slack in these states may not be so in the others.
        slack = np.array([atom.term.fibre > 0 for atom in atoms])[:, None]
        slack &= sizes < (1e-8 if tolerance == _EXACT else _SLACK) * self._plain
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

    def _projected(self, samples: Floats, excesses: Floats) -> tuple[Floats, Floats]:
        found = np.zeros((len(samples), self.branches + len(self.atoms) + 1))
        found[:, self.fields], found[:, -1] = samples @ self._fields.T, _FAINT * self._plain * excesses
        left = np.linalg.norm(samples - found[:, self.fields] @ self._fields, axis=1)
        return found, left / (np.linalg.norm(samples, axis=1) + 1e-300)

    def _sampled(self, atoms: Sequence[Atom]) -> Floats:
        samples, kinds = np.empty((len(atoms), self._states.size)), [(a.term.name, a.sign) for a in atoms]
        for kind in dict.fromkeys(kinds):
            alike = [k for k, other in enumerate(kinds) if other == kind]
            rows = np.array([list(atoms[k].values.values()) for k in alike])
            samples[alike] = self._on_states(atoms[alike[0]], rows)
        return samples

    def _on_states(self, atom: Atom, rows: Floats) -> Floats:
        """For each row of its parameters."""
        states, parameters = np.tile(self._states, (len(rows), 1)), rows.repeat(len(self._states), axis=0)
        stresses = (
            atom.kernels(self._model)[0].stresses(states, parameters).reshape(len(rows), *self._states.shape)
        )
        return (stresses * (atom.sign * self._weights[:, None])).reshape(len(rows), -1)

    def _rows(self, term: str, values: Mapping[str, ArrayLike], count: int) -> tuple[Atom, Floats]:
        atom = self.catalogue.atom(term, {})
        rows = np.empty((count, len(atom.parameters)))
        for column, (key, usual) in enumerate(atom.parameters):
            rows[:, column] = values.get(key_in(term, key), usual)
        return atom, rows


def _fibre_atoms(angles: Iterable[float], powers: Sequence[str], exponents: int) -> Iterator[Atom]:
    for angle, compression in product(angles, (0.0, 1.0)):
        direction = {"angle": float(angle), "compression": compression}
        yield from (Atom.of(name, direction) for name in powers)
        yield from (Atom.of("HGO", direction | {"k2": 3.0 ** (k - exponents // 2)}) for k in range(exponents))


def _spread_states(seen: Floats) -> tuple[Floats, Floats]:
    """Some that lie far apart, with the root of the share of the others that each stands for."""
    random = np.random.default_rng(0)
    sample = seen[random.permutation(len(seen))[:_POOL]]
    # A stretch near 0 must not be blurred beyond it.
    sample += _BLUR * np.maximum(sample, -np.abs(1 + sample)) * random.standard_normal(sample.shape)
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
