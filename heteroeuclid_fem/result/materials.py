"""A material's law, summarised from its posterior samples."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from heteroeuclid_fem.laws.names import usual_name
from heteroeuclid_fem.laws.terms import numbered
from heteroeuclid_fem.support.arrays import Floats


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

    @property
    def matters(self) -> bool:
        """Terms that can stand in for each other may each be unlikely, and yet carry much of the energy."""
        return self.inclusion >= 0.5 or self.energy_share >= 0.01


@dataclass(frozen=True)
class Relaxation:
    """One branch of a Prony series."""

    time: float
    """In s."""
    modulus: Interval
    """In shear. It adds to the one at rest."""


@dataclass(frozen=True)
class Material:
    """Coefficients and moduli are in MPa. A modulus that the data do not identify is None."""

    id: int
    volume_fraction: float
    name: str | None
    """The usual name of a law with these terms."""
    formula: str
    """The energy, with the posterior mean of each term that matters."""
    shear_modulus: Interval
    bulk_modulus: Interval | None
    youngs_modulus: Interval | None
    poissons_ratio: Interval | None
    coefficients: Mapping[str, Coefficient]
    parameters: Mapping[str, Interval]
    """Of the terms that matter."""
    fibre_angles: tuple[Interval, ...]
    """In degrees from x towards y of the input."""
    fibres_carry_compression: bool | None
    unstable_at: Mapping[str, float | None]
    """For each standard test, the stretch at which the law loses Drucker's stability, if it does."""
    relaxation: tuple[Relaxation, ...] = ()

    @property
    def likely_terms(self) -> dict[str, Coefficient]:
        return {name: value for name, value in self.coefficients.items() if value.matters}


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
    """The coefficients and the parameters of one law that stands for all."""
    energies: Floats
    """Of each of its terms at the strains seen, for a unit coefficient."""
    unstable_at: Mapping[str, float | None]
    branches: Mapping[float, Floats]
    """By time, the draws of each one's modulus."""


def summarise(
    number: int, volume_fraction: float, drawn: Drawn, features: Sequence[Feature], incompressible: bool
) -> Material:
    draws = drawn.coefficients
    parts = np.array([drawn.typical[feature.name] for feature in features]) * drawn.energies
    shares = (parts / (parts.sum() or 1)).tolist()
    coefficients = {
        feature.name: Coefficient(
            **asdict(Interval.of(column)), inclusion=float((column != 0).mean()), energy_share=share
        )
        for feature, column, share in zip(features, draws.T, shares, strict=True)
    }
    likely = [feature for feature in features if coefficients[feature.name].matters]
    parameters = {name: Interval.of(drawn.parameters[name]) for term in likely for name in term.parameters}
    families = sorted({term.fibre for term in likely} - {0})
    angles = tuple(Interval.of(drawn.parameters[numbered("angle", family)]) for family in families)
    carried = [bool(drawn.parameters[numbered("compression", family)].mean() > 0.5) for family in families]

    def shown(name: str, value: Interval) -> str:
        return replace(value, mean=drawn.typical[name]).figures()[0]

    formula = " + ".join(f"{shown(term.name, coefficients[term.name])} {term.formula}" for term in likely)
    given = [f"{_symbol(name)} = {shown(name, value)}" for name, value in parameters.items()]
    if families:
        given.append(
            f"fibres at {' and '.join(f'{angle.mean:.1f}°' for angle in angles)}"
            + " in tension only" * (not carried[0])
        )
    formula += f", with {', '.join(given)}" * bool(given)
    shear, bulk = drawn.moduli.T
    compressible = not incompressible and bool(bulk.any())
    ratio = None
    if incompressible:
        ratio = np.full(len(draws), 0.5)
    elif compressible:
        ratio = (3 * bulk - 2 * shear) / np.maximum(6 * bulk + 2 * shear, np.finfo(float).tiny)
    return Material(
        id=number,
        volume_fraction=volume_fraction,
        name=usual_name(term.name for term in likely if term.kind != "volumetric"),
        formula=f"W = {formula or 0}",
        shear_modulus=Interval.of(shear),
        bulk_modulus=Interval.of(bulk) if compressible else None,
        youngs_modulus=None if ratio is None else Interval.of(2 * shear * (1 + ratio)),
        poissons_ratio=None if ratio is None else Interval.of(ratio),
        coefficients=coefficients,
        parameters=parameters,
        fibre_angles=angles,
        fibres_carry_compression=carried[0] if carried else None,
        unstable_at=drawn.unstable_at,
        relaxation=_relaxation(drawn.branches),
    )


def _relaxation(branches: Mapping[float, Floats]) -> tuple[Relaxation, ...]:
    """Empty unless the material probably relaxes. Near times stand in for each other, so each is unlikely."""
    total = np.sum(list(branches.values()), axis=0)
    if np.mean(total > 0) <= 0.5:
        return ()
    return tuple(
        Relaxation(time, Interval.of(own))
        for time, own in branches.items()
        if own.mean() > 0.005 * total.mean()
    )


def _symbol(parameter: str) -> str:
    return {"alpha": "α", "alpha_2": "α2", "alpha_3": "α3", "lambda_m": "λm"}.get(parameter, parameter)


def _rounded(value: float, digits: int) -> str:
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"
