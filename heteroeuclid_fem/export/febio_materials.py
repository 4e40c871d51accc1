"""FEBio's materials, of its own types or with the energy as a formula; uncoupled where the law allows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from heteroeuclid_fem.estimation.forms.catalogue import Form, Part
from heteroeuclid_fem.export.expressions import COUPLED, ISOCHORIC, decimal, formula
from heteroeuclid_fem.export.model import ExportedLaw
from heteroeuclid_fem.laws.library import PLAIN
from heteroeuclid_fem.laws.terms import find_term, numbered

_PRESSURE_MODELS = {"Vlog": 1, "V2": 2}
"""In both, k is twice the term's coefficient."""
_LONGEST_FORMULA = 511


@dataclass(frozen=True)
class Solid:
    type: str
    values: Mapping[str, str | float] = field(default_factory=dict)
    fibre: tuple[float, float] | None = None
    solids: Sequence["Solid"] = ()
    elastic: "Solid | None" = None


def is_uncoupled(law: ExportedLaw) -> bool:
    """Raises `NotImplementedError` for a term that has no formula."""
    volumetric = {name for name in law.coefficients if find_term(name).kind == "volumetric"}
    others = (_formula(law, name, ISOCHORIC) for name in _by_formula(law) if name not in volumetric)
    return len(volumetric) < 2 and volumetric <= _PRESSURE_MODELS.keys() and "J" not in "".join(others)


def material_of(law: ExportedLaw) -> Solid | None:
    """None if FEBio cannot express the law."""
    volumetric = [name for name in law.coefficients if find_term(name).kind == "volumetric"]
    try:
        uncoupled = is_uncoupled(law)
        solids = list(_uncoupled(law, volumetric) if uncoupled else _coupled(law))
    except NotImplementedError:
        return None
    mixture = (
        solids[0] if len(solids) == 1 else Solid("uncoupled " * uncoupled + "solid mixture", solids=solids)
    )
    if law.branches:
        if not uncoupled:
            return None  # its bulk would relax too
        series = {
            f"{key}{k}": own
            for k, branch in enumerate(law.branches.items(), start=1)
            for key, own in zip("tg", branch, strict=True)
        }
        mixture = Solid("uncoupled viscoelastic", {"g0": 1.0, **series}, elastic=mixture)
    if not (uncoupled and volumetric):
        return mixture
    bulk = {"k": 2 * law.coefficients[volumetric[0]], "pressure_model": _PRESSURE_MODELS[volumetric[0]]}
    return replace(mixture, values={**mixture.values, **bulk})


def stand_ins(families: Sequence[int]) -> Iterator[Form]:
    groups = tuple((numbered("HGO", family),) for family in families)
    ogden = (("Ogden",), ("Ogden_2",), ("Ogden_3",))
    for isotropic in (Part((("C10",),), PLAIN[1:6]), *(Part(ogden[:count]) for count in (1, 2, 3))):
        for compression in (0.0, 1.0)[: 1 + bool(families)]:
            yield from (
                Form(isotropic, Part(groups, compression=compression), (name,)) for name in _PRESSURE_MODELS
            )


def _by_formula(law: ExportedLaw) -> list[str]:
    """The terms that are not Ogden's, nor fibres that carry only tension."""
    terms = map(find_term, law.coefficients)
    return [
        t.name
        for t in terms
        if t.first != "Ogden" and not (t.fibre and not law.value("compression", t.fibre))
    ]


def _uncoupled(law: ExportedLaw, volumetric: Sequence[str]) -> Iterator[Solid]:
    written = _by_formula(law)
    yield from _formulas(law, [name for name in written if name not in volumetric], "uncoupled ", ISOCHORIC)
    if ogden := law.of_family("Ogden"):
        # FEBio's term is c/m² (λ1^m + λ2^m + λ3^m − 3).
        pairs = [(2 * mu, law.value("alpha", number)) for number, mu in ogden.items()]
        yield Solid(
            "Ogden",
            {
                f"{key}{k}": own
                for k, pair in enumerate(pairs, start=1)
                for key, own in zip("cm", pair, strict=True)
            },
        )
    for term in (find_term(name) for name in law.coefficients if name not in written):
        if term.fibre:
            if not term.first:
                raise NotImplementedError(term.name)
            # FEBio's fibre is ksi/(alpha beta) (exp(alpha (I4 − 1)^beta) − 1), and carries only tension.
            ksi, beta = law.coefficients[term.name], 2 if term.first == "HGO" else int(term.first[1])
            ksi, alpha = (ksi, law.value("k2", term.fibre)) if term.first == "HGO" else (beta * ksi, 0.0)
            yield Solid(
                "fiber-exp-pow-uncoupled", {"ksi": ksi, "alpha": alpha, "beta": beta}, law.along(term.fibre)
            )


def _coupled(law: ExportedLaw) -> Iterator[Solid]:
    if len(_by_formula(law)) < len(law.coefficients):
        raise NotImplementedError("these types are uncoupled")
    return _formulas(law, list(law.coefficients), "", COUPLED)


def _formulas(
    law: ExportedLaw, terms: Sequence[str], kind: str, spelling: tuple[str, ...]
) -> Iterator[Solid]:
    """Such a material has one direction of fibres, so several make a mixture."""
    for family in sorted({find_term(name).fibre for name in terms}):
        own = (name for name in terms if find_term(name).fibre == family)
        text = "+".join(f"{decimal(law.coefficients[name])}*{_formula(law, name, spelling)}" for name in own)
        if len(text) > _LONGEST_FORMULA:
            raise NotImplementedError("too long")
        yield Solid(
            kind + "trans-iso " * bool(family) + "hyperelastic",
            {"W": text},
            law.along(family) if family else None,
        )


def _formula(law: ExportedLaw, term: str, spelling: tuple[str, ...]) -> str:
    return formula(find_term(term), spelling, law.directions, law.parameters)
