"""What the data leave open about each material's law."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.estimator.checks.extrapolation import unreached_tests
from heteroeuclid_fem.estimator.estimate import Estimate, largest_first
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate, score_bounds
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue
from heteroeuclid_fem.estimator.model.state import SWELLING
from heteroeuclid_fem.estimator.posterior.posterior import Posterior
from heteroeuclid_fem.estimator.search.final import Fit
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.findings import Finding, doubt, in_words, limit
from heteroeuclid_fem.experiment.pieces import linear_pieces
from heteroeuclid_fem.fem.responses import energies, mean_laws, moduli
from heteroeuclid_fem.laws.names import usual_name
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.support.arrays import Floats

_LEAST_GAP = 0.005
"""Of a law from the offered forms, as a share of its stress, below which nobody would care."""
_LACKING = 4.0
"""The gap in stress to a better law that intervals can still stand for, in expected discrepancies. On the
tuning films, the error of the energy was under half of the gap."""
_VANISHED = 1e-3
"""As a share of the stiffest material."""
_UNCERTAIN = 0.2
"""The sd of a stiffness, as a share, above which its posterior is far from normal."""
_AT_BOUND = 0.01
"""In sds of a parameter's prior."""
_SWOLLEN = 0.02
"""The share of each cell in χ²."""
_STATES, _FEWEST_CELLS = 60, 25
"""A cell of more nodes counts as its linear pieces."""
LOCKED = 15.0
"""A fitted K over μ from which the true one may be any higher. Linear cells cannot keep their volumes, so on
data of K = 50 to 300 μ from other cells, the fit gives 20 to 55."""


def bulk_ratios(found: Estimate) -> Floats:
    """K over μ, for each material; 0 where it is incompressible."""
    shear, bulk = moduli(mean_laws(found.laws), found.experiment.model is Model.PLANE_STRESS).T
    return bulk / (shear + 1e-300)


def law_findings(
    fit: Fit, found: Estimate, posterior: Posterior, offered: Catalogue, unexplained: bool
) -> Iterator[Finding]:
    """Where a part of the data is `unexplained`, a richer library is no remedy."""
    expected = fit.system.problem.usual_discrepancy
    locked = (bulk_ratios(found) > LOCKED) & (expected > 0 or _swells(fit))
    for number, index in enumerate(largest_first(found.labels, found.experiment.volumes)):
        name, gap = f"Material {number}", posterior.errors[index] * (not unexplained)
        if gap > max(_LEAST_GAP, _LACKING * expected):
            yield _lacking(name, offered)
        elif gap > max(_LEAST_GAP, expected):
            yield limit(
                "nearest-law",
                f"{name}'s stress is {gap:.0%} from that of a law outside the library, which fits better. "
                "The intervals are widened for that.",
            )
        yield from _at_bounds(posterior.shown[index], name)
        yield from _weak_points(found, index, name, locked[index])
        if rivals := dict.fromkeys(
            usual_name(own.coefficients) or "a polynomial" for own in posterior.rivals[index]
        ):
            yield limit(
                "other-laws",
                f"{name} is also fitted by another form of law ({', '.join(rivals)}). The simplest that "
                "fits is shown, and the moduli and the bands span them all.",
            )
        if modes := unreached_tests(found, index, approximate=gap > _LEAST_GAP):
            yield limit(
                "unreached-paths",
                f"{name}'s law is uncertain in {in_words(modes)} tension up to a stretch of 2, which the "
                "data do not reach. Use it within the strains seen.",
            )
    if not posterior.draws.settled:
        yield limit(
            "parameters",
            "Very different values of a law's parameters fit these data, and their intervals are only rough. "
            "Trust the law's curves within the strains seen more than its single parameters.",
        )


def _swells(fit: Fit) -> bool:
    """Whether the cells need errors in their volumes, beside which a small change of volume is not seen."""
    variances = fit.system.state.frames[0].variances
    return bool(variances.redundancy[SWELLING] > _SWOLLEN)


def _lacking(name: str, offered: Catalogue) -> Finding:
    advice = "It may need fibres out of the plane, or a term of your own."
    if offered.restricted:
        advice = "Try it without --library and --features."
    elif offered.angles:
        advice = "Try it without --fibre-angle."
    return doubt(
        "library",
        f"{name} follows a law that the {'chosen features' if offered.restricted else 'library'} cannot "
        f"express: other laws fit clearly better. The nearest law is given. {advice}",
    )


def _at_bounds(law: Candidate, name: str) -> Iterator[Finding]:
    for parameter, bounds in zip(law.unknowns, score_bounds(law.span, law.form).T, strict=True):
        if np.abs(law.scores[parameter.name] - bounds).min() < _AT_BOUND:
            yield doubt(
                "parameter-bound",
                f"{name}'s parameter {parameter.name} is at the end of its range, at "
                f"{law.values[parameter.name]:.3g}. The law probably stands in for one that the fit does not "
                "have. Use it only within the strains seen.",
            )


def _is_far_softer(found: Estimate, index: int, seen: Floats) -> bool:
    """Its errors are forces in proportion to its stiffness, so a fit near zero takes that for certain."""
    sizes = np.median(energies(found.laws[0, :20], seen[:20]), axis=(0, 2))
    return bool(sizes[index] < _VANISHED * np.nanmax(sizes))


def _weak_points(found: Estimate, index: int, name: str, locked: bool) -> Iterator[Finding]:
    mine = found.labels == index
    if mine[linear_pieces(found.experiment.mesh)[1]].sum() < _FEWEST_CELLS:
        yield doubt(
            "small-material",
            f"{name} is too small to identify, and its intervals may be too narrow. Finer data would help.",
        )
        return
    seen = np.random.default_rng(0).permutation(found.gradients[:, mine].reshape(-1, 3, 3))[:_STATES]
    terms, laws = found.library.terms, found.laws[:, :, index]
    shear = np.array([term.kind != "volumetric" for term in terms])
    shares = np.column_stack([_mean_energies(laws, column, seen) for column in range(len(terms))])
    for part in (shear, ~shear):
        shares[:, part] /= shares[:, part].sum(axis=1).mean() + 1e-300

    if (spread := shares[:, shear].sum(axis=1).std()) > _UNCERTAIN and _is_far_softer(found, index, seen):
        yield doubt(
            "no-stiffness",
            f"{name} came out with almost no stiffness, and its intervals do not hold. A much stiffer "
            "material beside it carries nearly all of the load. Test it by itself, or pull across the "
            "stiff part.",
        )
        return
    if spread > _UNCERTAIN:
        yield limit(
            "weak-strain",
            f"{name}'s stiffness is uncertain by {spread:.0%}: it strains too little beside the errors in "
            "the data, and may be stiffer still. A larger load or cleaner data would help.",
        )
        return
    for part in (shear, ~shear):
        if (unclear := part & (shares.std(axis=0) > 0.1)).sum() > 1:
            yield limit(
                "alike-terms",
                f"{name}: this loading cannot tell the terms "
                f"{in_words(np.array(found.library.names)[unclear].tolist())} apart, so only "
                "their joint effect is known.",
            )
    if locked or shares[:, ~shear].sum(axis=1).std() > _UNCERTAIN:
        yield limit(
            "bulk-modulus",
            f"{name} changes its volume too little for these data, so its bulk modulus is only a lower "
            "bound: the true one may lie far above its interval. That matters only where the material is "
            "confined.",
        )


def _mean_energies(laws: LawTable, column: int, seen: Floats) -> Floats:
    """Of one term, for each draw."""
    alone = laws.coefficients * (np.arange(len(laws.library.names)) == column)
    return energies(LawTable(laws.library, alone, laws.parameters), seen).mean(axis=-1).ravel()
