"""The forms of law that are considered, each with its chance before the data are seen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, term_of
from heteroeuclid_fem.laws.forms import Form, Part
from heteroeuclid_fem.laws.library import PLAIN, Library, choose_library
from heteroeuclid_fem.laws.relaxation import branch_name, is_branch
from heteroeuclid_fem.laws.terms import Parameter, numbered

_POLYNOMIAL = ("C01", "C20", "C11", "C02", "C30")
_RARER = {"C30": 3.0, "Vlog": 3.0}
"""What these terms must gain in log evidence, beyond the others, to be considered at all."""
FURTHER_TERM = 0.7
RELAXATION = 3.5
"""What a material must gain in log evidence to relax at all. One that does has a whole spectrum of times."""
_FIBRES, _SECOND_FAMILY = 1e-3, 0.1
_EXPONENTIAL = 0.8
"""The chance that fibres which were found stiffen as those of tissues do."""
FIBRES_BESIDE_FIBRES = 6.0
"""What fibres cost less, in log evidence, where another material of the specimen has some."""
_HALF_TURN = 216.0
"""The end of an angle's range, at which a normal prior is as dense as an even one over 180°."""


@dataclass(frozen=True)
class Catalogue:
    isotropic: tuple[Part, ...]
    """The simplest first."""
    fibres: tuple[Part, ...]
    volumetric: tuple[str, ...]
    angles: tuple[float, ...]
    """Of the fibres, where the user gave them."""
    named: tuple[str, ...]
    """The terms that every result lists."""
    restricted: bool = False
    times: tuple[float, ...] = ()
    """Of the branches that a law may have."""

    @property
    def branches(self) -> tuple[str, ...]:
        return tuple(map(branch_name, self.times))

    def form(self, isotropic: Part, fibres: Part) -> Form:
        return Form(isotropic, fibres, self.volumetric, self.branches)

    @property
    def directions(self) -> tuple[float, ...]:
        return self.angles or (0.0, 90.0)

    def atom(self, term: str, values: Mapping[str, float]) -> Atom:
        return Atom.of(term, values, self.directions)

    def unknowns(self, terms: Sequence[str]) -> list[Parameter]:
        """The parameters of these terms that are fitted."""
        found = [term_of(name) for name in terms if not is_branch(name)]
        families = [] if self.angles else sorted({term.fibre for term in found} - {0})
        return [*map(angle_of, families), *(own for term in found for own in term.parameters)]

    def price(self, term: str, form: Form) -> float:
        """Of a term beyond those that its form needs, in log evidence."""
        return 0.0 if is_branch(term) else FURTHER_TERM + (_RARER[term] if self.is_rare(term, form) else 0.0)

    def is_rare(self, term: str, form: Form) -> bool:
        """A law that softens is expected to stiffen again."""
        return (
            term in _RARER and term not in self.named and not (form.softens and term in form.isotropic.terms)
        )

    def elastic(self) -> "Catalogue":
        return replace(self, times=())

    def plain(self) -> "Catalogue":
        """With fibres only where the user gave their angles."""
        return replace(self, fibres=self.fibres * bool(self.angles))

    def polynomial(self) -> "Catalogue":
        """With the forms that cannot run away on rough data."""
        fibres = tuple(part for part in self.fibres if "A2" in part.terms or "A2_2" in part.terms)
        return replace(self, isotropic=self.isotropic[:1], fibres=fibres, times=())

    def joined(self, other: "Catalogue") -> "Catalogue":
        """With the forms of a restricted one, where they have terms that these lack."""
        known = {name for part in (*self.isotropic, *self.fibres) for name in part.terms}
        more = [replace(part, chance=part.chance / 10) for part in other.isotropic if set(part.terms) - known]
        volumetric = tuple(dict.fromkeys([*self.volumetric, *other.volumetric]))
        named = tuple(dict.fromkeys([*self.named, *other.named]))
        return replace(self, isotropic=(*self.isotropic, *more), volumetric=volumetric, named=named)


def angle_of(family: int) -> Parameter:
    return Parameter(numbered("angle", family), -_HALF_TURN, _HALF_TURN)


def is_angle(parameter: Parameter) -> bool:
    return parameter.high == _HALF_TURN and parameter.name.startswith("angle")


def every_form(angles: tuple[float, ...], incompressible: bool) -> Catalogue:
    """`angles` are those of the fibres, if they are known."""
    basic = choose_library(fibre_angles=angles)
    basic = basic.isochoric() if incompressible else basic
    ogden = (("Ogden",), ("Ogden_2",), ("Ogden_3",))
    isotropic = (
        # Hardly any rubber follows Ĩ2 alone. One that does is Ogden's, with an exponent of −2.
        Part((("C10",),), _POLYNOMIAL, 0.6),
        Part(ogden[:1], (), 0.15),
        Part((("Gent",),), ("C01",), 0.05),
        Part((("ArrudaBoyce",),), ("C01",), 0.05),
        # Filled rubbers soften before they stiffen.
        Part((("C10",), ("-C20",)), ("C30", "C01"), 0.05),
        Part(ogden[:2], (), 0.1),
        Part(ogden, (), 0.05),
    )
    volumetric = () if incompressible else PLAIN[-2:]
    return Catalogue(
        isotropic, tuple(_fibres(len(basic.fibre_angles))), volumetric, basic.fibre_angles, basic.names
    )


def only(library: Library) -> Catalogue:
    """Any sum of the library's terms."""
    volumetric = tuple(term.name for term in library.terms if term.kind == "volumetric")
    others = [term for term in library.terms if term.name not in volumetric]
    linear = tuple(term.name for term in others if not term.parameters)
    curved = [(term.name,) for term in others if term.parameters]
    parts = [Part((linear,))] * bool(linear)
    for count in range(1, min(len(curved), 3) + 1):
        parts += [Part(groups, linear, 0.5**count) for groups in combinations(curved, count)]
    return Catalogue(tuple(parts), (), volumetric, library.fibre_angles, library.names, restricted=True)


def _fibres(given: int) -> Iterator[Part]:
    """Those of one family first."""
    families: list[tuple[int, ...]] = [(k,) for k in range(1, given + 1)] or [(1,)]
    families += [tuple(range(1, (given or 2) + 1))] * (given != 1)
    for numbers, names, compression in product(families, (("A2", "A3", "A4"), ("HGO",)), (0.0, 1.0)):
        groups = tuple(tuple(numbered(name, number) for name in names) for number in numbers)
        chance = (1.0 if given else _FIBRES) * (_SECOND_FAMILY if len(numbers) > 1 else 1.0) / 2
        chance *= 0.5 if given else _EXPONENTIAL if "HGO" in names else 1 - _EXPONENTIAL
        yield Part(groups, (), chance, compression)
