"""What may be wrong with a material's sources: softening, a wrong name, or a law that misses them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.stats import norm

from heteroeuclid_fem.experiment.findings import Finding, doubt, limit
from heteroeuclid_fem.studies import loadings, scatter
from heteroeuclid_fem.studies.curve import Curve
from heteroeuclid_fem.studies.joint_fit import JointFit, fit_jointly
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.sources import CurveSource, Source

_POOR, _NEAR = 0.05, 0.02
"""A curve's rms misfit as a share of its peak: for a doubt, and for a limit."""
_LEAST_SOFTENING = 0.005
_OTHER_SHAPE = 0.09
"""The share by which a specimen's law may have another shape than its material's."""
_STRAY, _LEAST_STRAY = 1e-3, 0.3
"""The chance below which a stiffness is not that of a replicate; and the least log ratio for that."""
_APART, _WIDE = 0.2, 0.25
"""The log ratio of the curves to the specimens that is too large, and the same for a scatter."""


def softens(fit: JointFit, number: int) -> bool:
    """Whether the Mullins effect or a permanent set halves what relaxation leaves of a curve."""
    source, rows = fit.sources[number], fit.rows[number]
    if not (isinstance(source, CurveSource) and loadings.unloads(source.curve)):
        return False
    sizes = np.abs(source.curve.strains)
    reached = np.maximum.accumulate(sizes)
    spared = np.tile((reached - sizes) / (reached + 1e-9), len(source.slopes))[source.kept]
    law = rows.design @ np.column_stack(
        [fit.selection.best.basis, np.eye(rows.design.shape[1], fit.selection.best.span.branches)]
    )
    mullins = [rows.scale * np.tanh(spared / width) for width in (0.1, 0.4)]
    before, after = (
        np.std(rows.target - columns @ np.linalg.lstsq(columns, rows.target)[0])
        for columns in (
            law,
            np.column_stack([law, *mullins, spared * np.resize(reached, len(source.kept))[source.kept]]),
        )
    )
    return bool(before > max(_LEAST_SOFTENING * source.curve.peak, 2 * after))


def softening(label: str) -> Finding:
    return limit(
        "softening",
        f"Curve {label} is softer after its first loading, as by the Mullins effect or a permanent set. Only "
        "the first loading is fitted, so the law is too stiff for a specimen that has been stretched before.",
    )


def rupture(curve: Curve) -> Finding:
    return limit(
        "rupture",
        f"Curve {curve.label} breaks at a stretch of {curve.stretches[-1].max():.3g}, and is fitted up to "
        "there.",
    )


def stray(fit: JointFit) -> int | None:
    """The source whose stiffness the others' scatter cannot explain."""
    logs, variances = fit.apart.means, np.diag(fit.apart.covariance)
    if len(logs) < 3:
        return None
    number = int(np.abs(logs - np.median(logs)).argmax())
    others, noise = np.delete(logs, number), np.delete(variances, number).mean()
    spreads, gap = scatter.SCATTERS**2 + noise + 1e-8, abs(logs[number] - others.mean())
    known = -(len(others) - 1) / 2 * np.log(spreads) - len(others) * others.var() / (2 * spreads)
    tails = 2 * norm.sf(gap / np.sqrt(spreads * (1 + 1 / len(others)) + variances[number]))
    return number if gap > _LEAST_STRAY and scatter.chances(known) @ tails * len(logs) < 10 * _STRAY else None


def misnamed(name: str, fit: JointFit, number: int) -> Finding:
    ratio = np.exp(fit.apart.means[number] - np.delete(fit.apart.means, number).mean())
    others = [source for source in fit.sources if source is not fit.sources[number]]
    return doubt(
        "misnamed",
        f"For '{name}', {_listed([fit.sources[number]])} is {ratio:.2g} times as stiff as the rest "
        f"({_listed(others)}), which no scatter explains. It is left out. Is it another material, or is its "
        "thickness or its unit wrong?",
    )


def material_findings(material: MaterialPosterior) -> Iterator[Finding]:
    fit, name = material.fit, f"'{material.name}'"
    disagreement = _disagreement(fit, name)
    yield from [disagreement] if disagreement else _misfits(fit, name)
    if not fit.is_settled:
        yield doubt(
            "unsettled", f"The fit of {name} did not come to rest. Its data may not belong to one law."
        )
    if fit.law.library.fibre_angles and all(
        isinstance(s, CurveSource) and s.curve.angle % 90 == 0 for s in fit.sources
    ):
        yield limit(
            "mirrored-fibres",
            f"The curves of {name} pull along x and y alone, so they cannot tell a fibre from its mirror "
            "image. A curve at 45°, or a filmed test, would.",
        )


def unmeasured_scatter(materials: Sequence[MaterialPosterior]) -> Iterator[Finding]:
    if few := [f"'{material.name}'" for material in materials if not material.is_population]:
        yield limit(
            "few-specimens",
            f"The intervals of {', '.join(few)} are those of the specimens that were tested, and the "
            "scatter is mostly its prior. It takes three tests of one kind to learn how the next specimen "
            "may differ.",
        )


def _listed(sources: Iterable[Source]) -> str:
    return ", ".join(f"{'curve' if isinstance(s, CurveSource) else 'specimen'} {s.label}" for s in sources)


def _disagreement(fit: JointFit, name: str) -> Finding | None:
    """Between the curves and the fields, or else among all."""
    is_curve, logs = np.array([isinstance(s, CurveSource) for s in fit.sources]), fit.apart.means
    sides = [
        [s for s, curve in zip(fit.sources, is_curve, strict=True) if curve == side] for side in (True, False)
    ]
    advice = "Check the units, the thickness, whether a stress is nominal or true, and the rate of loading."
    if all(sides):
        weights = is_curve / is_curve.sum() - ~is_curve / (~is_curve).sum()
        spread = scatter.typical(fit.scatter_likelihood) * bool(fit.replicates)
        gap, variance = (
            weights @ logs,
            weights @ (fit.apart.covariance + spread**2 * np.eye(len(logs))) @ weights,
        )
        if abs(gap) > max(_APART, 2.5 * np.sqrt(variance)):
            cause = f"the first is {np.exp(gap):.2g} times as stiff as the second"
            return doubt(
                "disagreement",
                f"For {name}, {_listed(sides[0])} and {_listed(sides[1])} disagree: {cause}. {advice}",
            )
    poor = [k for k, curve in enumerate(is_curve) if fit.misfit(k) > (_POOR if curve else _OTHER_SHAPE)]
    # A source that no law fits by itself does not disagree with the others.
    odd = [k for k in poor if len(logs) > 1 and fit_jointly([fit.sources[k]]).misfit(0) < fit.misfit(k) / 3]
    if odd and not (is_curve.all() and fit.law.shares.any()):
        worst = max(odd, key=fit.misfit)
        others = _listed(s for k, s in enumerate(fit.sources) if k != worst)
        cause = (
            f"one law for them all misses the first by {fit.misfit(worst):.0%}, though another fits it alone"
        )
        return doubt(
            "disagreement",
            f"For {name}, {_listed([fit.sources[worst]])} and {others} disagree: {cause}. {advice}",
        )
    if fit.replicates and scatter.typical(fit.scatter_likelihood) > _WIDE:
        stiffest, softest = (_listed([fit.sources[int(k)]]) for k in (logs.argmax(), logs.argmin()))
        return doubt(
            "misnamed",
            f"For {name}, {stiffest} is {np.exp(np.ptp(logs)):.2g} times as stiff as {softest}, which is "
            "more than replicates differ. Is one of them another material, or is its thickness or its unit "
            "wrong?",
        )
    return None


def _misfits(fit: JointFit, name: str) -> Iterator[Finding]:
    curves = [k for k, source in enumerate(fit.sources) if isinstance(source, CurveSource)]
    if not curves or (miss := fit.misfit(worst := max(curves, key=fit.misfit))) < _NEAR:
        return
    text = f"The law of {name} misses curve {fit.sources[worst].label} by {miss:.1%} of its peak (rms)."
    if miss < _POOR:
        yield limit("nearest-law", f"{text} The intervals are widened for that.")
    elif fit.law.shares.any():
        yield doubt(
            "viscosity",
            f"{text} The model lacks a viscosity that changes with the strain or with its rate, and it has "
            "no damage: its relaxation is a fixed share of the stress. Use it near the rates and strains "
            "that it fits.",
        )
    else:
        yield doubt(
            "library",
            f"{text} No form of law follows it more closely. Look for slack at its start, slip or yielding; "
            "or, in a tissue, fibres that are dispersed.",
        )
