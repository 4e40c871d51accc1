"""The material cards of Abaqus and CalculiX."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from heteroeuclid_fem.export.law import ExportedLaw
from heteroeuclid_fem.laws.forms import Form, Part
from heteroeuclid_fem.laws.library import general_features
from heteroeuclid_fem.laws.stiffening import LANGEVIN_SERIES
from heteroeuclid_fem.laws.terms import numbered

_ABSENT = 1e30
"""The D of a volumetric term that is not there. CalculiX would take a zero for a stiff default."""
_NO_STIFFENING = 1e-6
"""The k2 at which HGO's fibres are those of A2."""
_OGDEN = ("Ogden",), ("Ogden_2",), ("Ogden_3",)


@dataclass(frozen=True)
class Card:
    keyword: str
    legend: str
    values: list[float]
    compliances: list[float]
    """The Ds among them."""
    prefix: str = ""
    """Of the material's name."""
    directions: Sequence[tuple[float, float]] = ()
    """For a section's orientation."""


def card_of(law: ExportedLaw, degree: int, abaqus: bool) -> Card | None:
    """None if the solver, whose polynomials have that degree, has no card that is exactly the law."""
    spellings = (law, _as_polynomial(law), _as_ogden(law))
    return next(filter(None, (_card(spelling, degree, abaqus) for spelling in spellings)), None)


def _as_polynomial(law: ExportedLaw) -> ExportedLaw:
    """Arruda and Boyce's series is a polynomial in Ĩ1 − 3, which may stand beside any other terms."""
    coefficients = dict(law.coefficients)
    for number, mu in law.of_family("ArrudaBoyce").items():
        del coefficients[numbered("ArrudaBoyce", number)]
        for order, factor in enumerate(LANGEVIN_SERIES, start=1):
            size = mu * factor / law.value("lambda_m", number) ** (2 * order - 2)
            for power in range(1, order + 1):
                part = size * math.comb(order, power) * 3 ** (order - power)
                coefficients[f"C{power}0"] = coefficients.get(f"C{power}0", 0.0) + part
    return replace(law, coefficients=coefficients)


def _as_ogden(law: ExportedLaw) -> ExportedLaw:
    """C10 and C01 are Ogden's terms with α = 2 and −2."""
    coefficients, parameters = dict(law.coefficients), dict(law.parameters)
    number = max(law.of_family("Ogden"), default=0)
    for name, alpha in (("C10", 2.0), ("C01", -2.0)):
        if name in coefficients:
            number += 1
            coefficients[numbered("Ogden", number)] = 2 * coefficients.pop(name)
            parameters[numbered("alpha", number)] = alpha
    return replace(law, coefficients=coefficients, parameters=parameters)


def _card(law: ExportedLaw, degree: int, abaqus: bool) -> Card | None:
    given = law.coefficients
    names = set(given)
    incompressible = abaqus and not any(re.fullmatch(r"V(\d|log)", name) for name in names)

    def compliances(terms: Sequence[str]) -> list[float]:
        return [1 / given[name] if name in given else _ABSENT * (not incompressible) for name in terms]

    for n in range(1, degree + 1):
        isochoric, volumetric = general_features(n, 0), general_features(0, n)
        if names <= {*isochoric, *volumetric}:
            legend = ", ".join([*isochoric, *(f"D{k} = 1/V{2 * k}" for k in range(1, n + 1))])
            D = compliances(volumetric)
            return Card(
                f"*HYPERELASTIC, POLYNOMIAL, N={n}",
                legend,
                [*(given.get(own, 0.0) for own in isochoric), *D],
                D,
            )
    ogden = law.of_family("Ogden")
    volumetric = general_features(0, len(ogden))
    if 0 < len(ogden) <= degree and len(names - set(volumetric)) == len(ogden):
        pairs = [own for k, mu in ogden.items() for own in (mu, law.value("alpha", k))]
        D = compliances(volumetric)
        return Card(
            f"*HYPERELASTIC, OGDEN, N={len(ogden)}",
            "mu and alpha of each term, then D1 = 1/V2",
            [*pairs, *D],
            D,
        )
    if names - {"Vlog"} == {"ArrudaBoyce"} and law.of_family("ArrudaBoyce"):
        D = compliances(["Vlog"])
        return Card(
            "*HYPERELASTIC, ARRUDA-BOYCE",
            "mu, lambda_m, D = 1/Vlog",
            [given["ArrudaBoyce"], law.value("lambda_m", 1), *D],
            D,
        )

    fibres = [(k, k1, law.value("k2", k)) for k, k1 in law.of_family("HGO").items()]
    fibres += [(k, 2 * value, _NO_STIFFENING) for k, value in law.of_family("A2").items()]
    bulk = "Vlog" if abaqus else "V2"
    if (
        "C10" not in names
        or len(names - {"C10", bulk}) != len(fibres)
        or any(law.value("compression", k) for k, _, _ in fibres)
    ):
        return None
    D = compliances([bulk])
    if not abaqus and len(fibres) <= 4:
        # CalculiX takes the root of 1 − nx² − ny², which rounding must not make negative.
        values = [own for k, k1, k2 in fibres for own in (*(0.99999999 * x for x in law.along(k)), k1, k2)]
        legend = "C10, D1 = 1/V2, and nx, ny, k1, k2 of each family"
        return Card(
            f"*USER MATERIAL, CONSTANTS={2 + len(values)}",
            legend,
            [given["C10"], *D, *values],
            D,
            "ELASTIC_FIBER_",
        )
    if abaqus and len(fibres) <= 3 and len({own[1:] for own in fibres}) == 1:
        keyword = f"*ANISOTROPIC HYPERELASTIC, HOLZAPFEL, LOCAL DIRECTIONS={len(fibres)}"
        values = [given["C10"], *D, *fibres[0][1:], 0.0]
        return Card(
            keyword,
            "C10, D = 1/Vlog, k1, k2, kappa",
            values,
            D,
            directions=[law.along(k) for k, _, _ in fibres],
        )
    return None


def stand_ins(families: Sequence[int], degree: int, abaqus: bool) -> Iterator[Form]:
    higher = (*general_features(2, 0)[1:], *(f"C{k}0" for k in range(3, min(degree, 5) + 1)))
    yield Form(Part((("C10",),), higher), volumetric=("V2", "V4"))
    yield Form(Part((("ArrudaBoyce",),)), volumetric=("Vlog",))
    for count in (1, 2, 3):
        yield Form(Part(_OGDEN[:count]), volumetric=general_features(0, min(count, 2)))
    for first in ("A2", "HGO") if families else ():
        fibres = Part(tuple((numbered(first, family),) for family in families), compression=0.0)
        yield Form(Part((("C10",),)), fibres, ("Vlog" if abaqus else "V2",))
