"""A material's law, summarised from its posterior samples."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from heteroeuclid_fem.laws.names import usual_name
from heteroeuclid_fem.laws.relaxation import branch_name
from heteroeuclid_fem.laws.terms import numbered
from heteroeuclid_fem.support.arrays import Bools, Floats


@dataclass(frozen=True)
class Feature:
    """What a result keeps of an energy term, so that it can be read where the term is not defined."""

    name: str
    formula: str
    kind: str
    shear: float
    """The small-strain shear modulus of a unit coefficient; 0 for a fibre term."""
    bulk: float
    parameters: tuple[str, ...] = ()
    """The names of its own. The two moduli are for the middle of their ranges."""
    fibre: int = 0
    """The number of its direction."""


@dataclass(frozen=True)
class Interval:
    """A posterior mean and standard deviation; `low` and `high` bound the central 95 %."""

    mean: float
    sd: float
    low: float
    high: float

    @staticmethod
    def of(draws: Floats) -> "Interval":
        mean, (low, high) = float(draws.mean()), np.quantile(draws, [0.025, 0.975]).tolist()
        # A term that is in under 2.5 % of the draws has a mean above its central 95 %.
        return Interval(mean, float(draws.std()), min(low, mean), max(high, mean))

    def figures(self) -> tuple[str, str, str]:
        """The mean, low and high, with the digits that the interval's width justifies."""
        size = max(abs(self.mean), abs(self.low), abs(self.high))
        digits = int(np.clip(np.ceil(np.log10(size / self.sd)) + 1, 3, 6)) if size and self.sd else 4
        mean, low, high = (_rounded(value, digits) for value in (self.mean, self.low, self.high))
        return mean, low, high

    def __str__(self) -> str:
        return "{} [{}, {}]".format(*self.figures())


@dataclass(frozen=True)
class Coefficient(Interval):
    inclusion: float
    """The posterior probability that the law has this term."""
    energy_share: float
    """The term's share of the energy, at the strains that the material saw."""


@dataclass(frozen=True)
class PrintedLaw:
    """The numbers of a material's formula, unrounded. No other law is exported or solved with."""

    coefficients: Mapping[str, float]
    parameters: Mapping[str, float]
    """Of those terms. A fibre's `angle` is in the input's axes, and its `compression` is 0 or 1."""


@dataclass(frozen=True)
class Relaxation:
    """One branch of a Prony series."""

    time: float
    """In s."""
    modulus: Interval
    """In shear. It adds to the one at rest."""
    share: float
    """In the printed law: the branch's stress over that at rest."""


@dataclass(frozen=True)
class NextTest:
    """A standard test that could be done, and what it would bring."""

    mode: str
    stretch: float
    """To reach."""
    angle: float | None
    """For a material with fibres: of the pull, in degrees from x towards y."""
    band: float
    """To expect after it: half of the 95 % band of the stress in all standard tests, as a mean share."""
    band_now: float

    def __str__(self) -> str:
        along = "" if self.angle is None else f", pulled at {self.angle:z.0f}° from x"
        article = "an" if self.mode == "equibiaxial" else "a"
        return f"{article} {self.mode} test to a stretch of {self.stretch:g}{along}"


@dataclass(frozen=True)
class Material:
    """Coefficients and moduli are in MPa. A modulus that the data do not identify is None."""

    id: int
    volume_fraction: float
    name: str | None
    """The usual name of a law with these terms."""
    formula: str
    """The energy of `law`."""
    law: PrintedLaw
    rate: str
    """Ends the sentence "The formula holds …"."""
    shear_modulus: Interval
    bulk_modulus: Interval | None
    youngs_modulus: Interval | None
    poissons_ratio: Interval | None
    coefficients: Mapping[str, Coefficient]
    parameters: Mapping[str, Interval]
    """Of the law's terms."""
    fibre_angles: tuple[Interval, ...]
    """In degrees from x towards y of the input."""
    fibres_carry_compression: bool | None
    unstable_at: Mapping[str, float | None]
    """For each standard test, the stretch at which the law loses Drucker's stability, if it does."""
    error_budget: Mapping[str, Mapping[str, float]]
    """For the moduli and the law's coefficients: the sd from the fit and from each of the rig's errors, as
    shares of the value. Their squares add up."""
    relaxation: tuple[Relaxation, ...] = ()
    next_tests: tuple[NextTest, ...] = ()
    """The one that would narrow the law most comes first."""

    @property
    def key(self) -> str:
        """By which a case file or an option names it."""
        return str(self.id)

    @property
    def label(self) -> str:
        """The same in a sentence."""
        return self.key

    @property
    def likely_terms(self) -> dict[str, Coefficient]:
        return {name: self.coefficients[name] for name in self.law.coefficients}


@dataclass(frozen=True, eq=False)
class Drawn:
    """All that a result holds of one material's law."""

    coefficients: Floats
    """Draws × terms."""
    parameters: Mapping[str, Floats]
    """The draws of each, with angles in the input's axes."""
    moduli: Floats
    """Draws × (shear, bulk), over all forms of law."""
    typical: Mapping[str, float]
    """The coefficients and the parameters of the one law that stands for all."""
    energy_shares: Floats
    unstable_at: Mapping[str, float | None]
    branches: Mapping[float, Floats]
    """By time, the draws of each one's modulus."""
    strain_rate: float | None
    """Per s, up to the peak of the test."""
    rig_factors: Mapping[str, Floats]


def likely_terms(inclusion: Floats, energy_shares: Floats, volumetric: Bools) -> Bools:
    """Terms that stand in for each other may each be unlikely, and yet carry much of the energy, or all of
    the bulk modulus."""
    likely = (inclusion >= 0.5) | (np.abs(energy_shares) >= 0.01)
    if inclusion[volumetric].sum() >= 0.5 and not likely[volumetric].any():
        likely[np.argmax(inclusion * volumetric)] = True
    return likely


def likely_branches(moduli: Floats) -> Bools:
    """From draws × branches. Near times stand in for each other, so each may be unlikely by itself."""
    total = moduli.sum(axis=1)
    return (moduli.mean(axis=0) > 0.005 * total.mean()) & (np.mean(total > 0) > 0.5)


def summarise(
    number: int, volume_fraction: float, drawn: Drawn, features: Sequence[Feature], incompressible: bool
) -> Material:
    draws, typical = drawn.coefficients, drawn.typical
    coefficients = {
        feature.name: Coefficient(
            **asdict(Interval.of(column)), inclusion=float((column != 0).mean()), energy_share=share
        )
        for feature, column, share in zip(features, draws.T, drawn.energy_shares.tolist(), strict=True)
    }
    likely = [feature for feature in features if typical[feature.name]]
    parameters = {name: Interval.of(drawn.parameters[name]) for term in likely for name in term.parameters}
    families = sorted({term.fibre for term in likely} - {0})
    angles = tuple(Interval.of(drawn.parameters[numbered("angle", family)]) for family in families)
    carried = [bool(typical[numbered("compression", family)]) for family in families]
    directions = [numbered(name, family) for family in families for name in ("angle", "compression")]
    law = PrintedLaw(
        {term.name: typical[term.name] for term in likely},
        {name: typical[name] for name in (*parameters, *directions)},
    )
    relaxation = tuple(
        Relaxation(time, Interval.of(moduli), typical[branch_name(time)])
        for time, moduli in drawn.branches.items()
        if typical[branch_name(time)]
    )

    def shown(name: str, value: Interval) -> str:
        return replace(value, mean=typical[name]).figures()[0]

    formula = " + ".join(f"{shown(term.name, coefficients[term.name])} {term.formula}" for term in likely)
    formula = formula.replace("+ -", "− ")
    given = [f"{_symbol(name)} = {shown(name, value)}" for name, value in parameters.items()]
    if families:
        degrees = (f"{typical[numbered('angle', family)]:.1f}°" for family in families)
        given.append(f"fibres at {' and '.join(degrees)}" + " in tension only" * (not carried[0]))
    formula += f", with {', '.join(given)}" * bool(given)
    shear, bulk = drawn.moduli.T
    compressible = not incompressible and bool(bulk.any())
    ratio = None
    if incompressible:
        ratio = np.full(len(draws), 0.5)
    elif compressible:
        ratio = (3 * bulk - 2 * shear) / np.maximum(6 * bulk + 2 * shear, np.finfo(float).tiny)
    budgeted = {"shear_modulus": shear} | ({"bulk_modulus": bulk} if compressible else {})
    budgeted |= {term.name: draws[:, features.index(term)] for term in likely}
    return Material(
        id=number,
        volume_fraction=volume_fraction,
        name=usual_name(term.name for term in likely if term.kind != "volumetric"),
        formula=f"W = {formula or 0}",
        law=law,
        rate=_rate(bool(relaxation), drawn.strain_rate),
        shear_modulus=Interval.of(shear),
        bulk_modulus=Interval.of(bulk) if compressible else None,
        youngs_modulus=None if ratio is None else Interval.of(2 * shear * (1 + ratio)),
        poissons_ratio=None if ratio is None else Interval.of(ratio),
        coefficients=coefficients,
        parameters=parameters,
        fibre_angles=angles,
        fibres_carry_compression=carried[0] if carried else None,
        unstable_at=drawn.unstable_at,
        error_budget={name: _budget(values, drawn.rig_factors) for name, values in budgeted.items()},
        relaxation=relaxation,
    )


def _budget(draws: Floats, rig_factors: Mapping[str, Floats]) -> dict[str, float]:
    parts = {"fit": draws / math.prod(rig_factors.values()), **rig_factors}
    return {source: float(values.std() / (abs(values.mean()) or 1)) for source, values in parts.items()}


def _rate(relaxes: bool, strain_rate: float | None) -> str:
    if relaxes:
        return "at rest, once the material has relaxed"
    if strain_rate is None:
        return "at the rate of the test, which was not recorded"
    return f"at the test's strain rate, of about {strain_rate:.2g} per s"


def _symbol(parameter: str) -> str:
    return {"alpha": "α", "alpha_2": "α2", "alpha_3": "α3", "lambda_m": "λm"}.get(parameter, parameter)


def _rounded(value: float, digits: int) -> str:
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"
