"""FEBio's materials, of its own types or with the energy as a formula."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import batched

from heteroeuclid_fem.export.expressions import COUPLED, ISOCHORIC, decimal, formula
from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.laws.forms import Form, Part
from heteroeuclid_fem.laws.library import PLAIN
from heteroeuclid_fem.laws.terms import Term, find_term, numbered

_PRESSURE_MODELS = {"V2": 2, "Vlog": 1}
"""In both, k is twice the term's coefficient."""
_LONGEST_FORMULA = 511
_MOST_TERMS = 6
"""Of one Ogden material, or of one Prony series."""
_TRACE = 1e-6
"""A k that FEBio accepts for a law with no bulk modulus at rest, as a share of its largest coefficient."""


@dataclass(frozen=True)
class Solid:
    type: str
    values: Mapping[str, str | float] = field(default_factory=dict)
    fibre: tuple[float, float] | None = None
    solids: Sequence["Solid"] = ()
    elastic: "Solid | None" = None
    user_parameters: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_uncoupled(self) -> bool:
        return "k" in self.values


def summands(law: ExportedLaw) -> list[Solid]:
    """Materials whose stresses add up to the law's: an uncoupled one, then coupled ones for the rest.

    Raises `NotImplementedError` if FEBio cannot express the law.
    """
    with_volume = {name: value for name, value in law.coefficients.items() if _reads_volume(law, name)}
    if law.branches and any(find_term(name).kind != "volumetric" for name in with_volume):
        raise NotImplementedError("its pressure would relax too")
    isochoric = {name: value for name, value in law.coefficients.items() if name not in with_volume}
    if not isochoric:
        return list(_formulas(law, with_volume, uncoupled=False))
    # The uncoupled material takes the whole bulk modulus, since only it can keep an element from locking.
    pressure = max(_PRESSURE_MODELS, key=lambda name: with_volume.get(name, 0.0))
    bulk = law.bulk_modulus or _TRACE * max(law.coefficients.values())
    with_volume[pressure] = with_volume.get(pressure, 0.0) - bulk / 2
    solid = _relaxing(mixed(list(_uncoupled(law, isochoric)), uncoupled=True), law.branches)
    return [
        replace(solid, values={**solid.values, "k": bulk, "pressure_model": _PRESSURE_MODELS[pressure]}),
        *_formulas(law, {name: value for name, value in with_volume.items() if value}, uncoupled=False),
    ]


def mixed(solids: Sequence[Solid], uncoupled: bool = False) -> Solid:
    return solids[0] if len(solids) == 1 else Solid("uncoupled " * uncoupled + "solid mixture", solids=solids)


def stand_ins(families: Sequence[int]) -> Iterator[Form]:
    groups = tuple((numbered("HGO", family),) for family in families)
    ogden = (("Ogden",), ("Ogden_2",), ("Ogden_3",))
    for isotropic in (Part((("C10",),), PLAIN[1:6]), *(Part(ogden[:count]) for count in (1, 2, 3))):
        for compression in (0.0, 1.0)[: 1 + bool(families)]:
            yield Form(isotropic, Part(groups, compression=compression), tuple(_PRESSURE_MODELS))


def _has_own_type(law: ExportedLaw, term: Term) -> bool:
    """Ogden's terms, and fibres that carry only tension, cannot be written as formulas."""
    return term.first == "Ogden" or bool(term.fibre and not law.value("compression", term.fibre))


def _reads_volume(law: ExportedLaw, name: str) -> bool:
    term = find_term(name)
    return not _has_own_type(law, term) and "J" in formula(term, ISOCHORIC, law.directions, law.parameters)


def _uncoupled(law: ExportedLaw, coefficients: Mapping[str, float]) -> Iterator[Solid]:
    typed = [term for term in map(find_term, coefficients) if _has_own_type(law, term)]
    written = {name: value for name, value in coefficients.items() if find_term(name) not in typed}
    yield from _formulas(law, written, uncoupled=True)
    # FEBio's term is c/m² (λ1^m + λ2^m + λ3^m − 3).
    ogden = [(2 * mu, law.value("alpha", number)) for number, mu in law.of_family("Ogden").items()]
    yield from (Solid("Ogden", _series("cm", pairs)) for pairs in batched(ogden, _MOST_TERMS))
    yield from (_tension_fibre(law, term) for term in typed if term.fibre)


def _tension_fibre(law: ExportedLaw, term: Term) -> Solid:
    """FEBio's is ksi/(alpha beta) (exp(alpha (I4 − 1)^beta) − 1)."""
    coefficient = law.coefficients[term.name]
    if term.first == "HGO":
        values = {"ksi": coefficient, "alpha": law.value("k2", term.fibre), "beta": 2}
    elif term.first:
        values = {"ksi": int(term.first[1]) * coefficient, "alpha": 0.0, "beta": int(term.first[1])}
    else:
        raise NotImplementedError(term.name)
    return Solid("fiber-exp-pow-uncoupled", values, law.along(term.fibre))


def _relaxing(elastic: Solid, branches: Mapping[float, float]) -> Solid:
    """The stress is g0 times the elastic one, plus the branches'. So g0 = 1 gives the law at rest."""
    series = [
        Solid("uncoupled viscoelastic", {"g0": float(not k), **_series("tg", pairs)}, elastic=elastic)
        for k, pairs in enumerate(batched(branches.items(), _MOST_TERMS))
    ]
    return mixed(series or [elastic], uncoupled=True)


def _series(keys: str, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    return {
        f"{key}{number}": value
        for number, pair in enumerate(pairs, start=1)
        for key, value in zip(keys, pair, strict=True)
    }


def _formulas(law: ExportedLaw, coefficients: Mapping[str, float], uncoupled: bool) -> Iterator[Solid]:
    """The terms Cij share a material. Each other has its own, lest FEBio's algebra confuse it with them."""
    spelling = ISOCHORIC if uncoupled else COUPLED
    texts: list[tuple[str, int]] = []
    polynomial = ""
    for name, value in coefficients.items():
        text = f"{decimal(value)}*{formula(find_term(name), spelling, law.directions, law.parameters)}"
        joined = f"{polynomial}+{text}".removeprefix("+").replace("+-", "-")
        if re.fullmatch(r"C\d\d", name) and len(joined) <= _LONGEST_FORMULA:
            polynomial = joined
        else:
            texts.append((text, find_term(name).fibre))
    for text, family in [(polynomial, 0)] * bool(polynomial) + texts:
        if len(text) > _LONGEST_FORMULA:
            raise NotImplementedError("too long")
        solid = Solid("uncoupled " * uncoupled + "trans-iso " * bool(family) + "hyperelastic", {"W": text})
        if family:
            # The uncoupled type has four variables, and crashes unless it can differentiate by a fifth.
            unused = {"unused": 0.0} if uncoupled else {}
            solid = replace(solid, fibre=law.along(family), user_parameters=unused)
        yield solid
