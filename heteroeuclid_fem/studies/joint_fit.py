"""One material's law from all its sources. The forms, their priors and the samplers are the estimator's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.atoms import Atom, Law
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue, every_form
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.estimator.search.selection import Selection, select_one
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.fem.responses import moduli, solid_grad_u
from heteroeuclid_fem.laws.library import Library
from heteroeuclid_fem.laws.relaxation import round_times
from heteroeuclid_fem.laws.table import LawTable
from heteroeuclid_fem.laws.terms import find_term
from heteroeuclid_fem.studies import loadings, scatter
from heteroeuclid_fem.studies.pool import FIRST_SIZES, Pool, Sizes, Stiffnesses
from heteroeuclid_fem.studies.rubber import RubberPrior
from heteroeuclid_fem.studies.sources import CurveSource, FieldSource, Rows, Source, at_law
from heteroeuclid_fem.support.arrays import Floats

_MOST_STEPS, _SETTLED = 12, 0.01
_MOST_TIMES = 9
_OTHER_RATE = 2.0
"""The ratio of two rates of loading that can show relaxation."""
_APART = 1.0
"""A scatter so wide that no source is drawn towards the others."""


@dataclass(frozen=True, eq=False)
class JointFit:
    sources: Sequence[Source]
    rows: Sequence[Rows]
    selection: Selection
    excesses: Floats
    """The rows of `RubberPrior.excesses`."""
    data: Misfit
    """χ² of the law's coordinates, without what is known of rubber."""
    sizes: dict[str, float]
    """Of the errors, as in `Pool`."""
    scatter_likelihood: Floats
    stiffnesses: Stiffnesses
    apart: Stiffnesses
    """As each source alone would have them."""
    is_incompressible: bool
    is_settled: bool

    @property
    def law(self) -> LawTable:
        return table_of(self.selection.best)

    @property
    def replicates(self) -> int:
        """How many sources repeat the kind of an earlier one. Only they show the scatter."""
        return len(self.sources) - len({source.kind for source in self.sources})

    def misfit(self, number: int) -> float:
        """Of a source at its own stiffness; see `Member.misfit`."""
        source, rows = self.sources[number], self.rows[number]
        if isinstance(source, FieldSource):
            return self.sizes[source.label]
        fitted = np.exp(self.stiffnesses.means[number]) * rows.design @ self.selection.best.coordinates
        return float(np.sqrt(np.mean((rows.target - fitted) ** 2))) / source.curve.peak


def fit_jointly(sources: Sequence[Source]) -> JointFit:
    fields = [source for source in sources if isinstance(source, FieldSource)]
    incompressible = all(field.is_incompressible for field in fields)
    catalogue = _catalogue(sources, incompressible)
    law, best = _first_law(sources, fields), None
    shares: Floats = np.zeros(len(catalogue.times))
    kinds = np.unique([source.kind for source in sources], return_inverse=True)[1]
    biases, rigs = np.array([source.bias for source in sources]), _rig_errors(sources)
    has_replicates = len(sources) > kinds.max() + 1
    logs: Floats = np.zeros(len(sources))
    sizes, spread = dict(FIRST_SIZES), _APART / 10 * has_replicates
    rubber = RubberPrior(np.vstack([source.seen for source in sources]))
    for step in range(_MOST_STEPS):
        if best and (best.form.fibres.groups or not incompressible):
            sources = [at_law(source, table_of(best), incompressible) for source in sources]
        seen = solid_grad_u(np.vstack([each.gradients for each in (*sources, rubber)]))
        span = Span(catalogue, Model.SOLID, seen, np.zeros(len(seen), dtype=bool), law, shares, law.used())
        rows = [
            each.rows(span, law, shares, factor if best else None)
            for each, factor in zip(sources, np.exp(logs), strict=True)
        ]
        pool = Pool(rows, rubber.rows(span, law), logs, biases, rigs)
        before, (best, sizes) = sizes, _best_pair(pool, span, best, sizes, spread)
        likelihood = pool.scatter_likelihood(best, sizes, kinds)
        # The first rows are scaled by each source's own fit, which would then explain all the scatter.
        spread = scatter.typical(likelihood) * has_replicates if step else spread
        stiffnesses = pool.stiffnesses(best, sizes, spread)
        moved = max(best.gap, np.abs(stiffnesses.means - logs).max())
        law, shares, logs = best.law, span.shares(best.coordinates), stiffnesses.means
        are_alike = (
            before.get(name, 0) / 2 <= size <= 2 * before.get(name, 0) for name, size in sizes.items()
        )
        if step and moved < _SETTLED and all(are_alike):
            break
    assert best is not None
    selection = select_one(span, catalogue, pool.misfit(sizes, spread), best, thorough=True)
    data = Pool(rows, Misfit(np.zeros((0, len(span.centre))), np.zeros(0)), pool.logs, biases, rigs)
    apart = pool.stiffnesses(best, sizes, _APART)
    return JointFit(
        sources,
        rows,
        selection,
        rubber.excesses(span, law),
        data.misfit(sizes, spread),
        sizes,
        likelihood,
        stiffnesses,
        apart,
        incompressible,
        moved < 5 * _SETTLED,
    )


def _best_pair(
    pool: Pool, span: Span, earlier: Candidate | None, sizes: Sizes, spread: float
) -> tuple[Candidate, dict[str, float]]:
    """Large errors favour a poor form, which then bears them out. So smaller ones compete with them."""
    pairs = []
    for share in (1, 1 / 4):
        misfit = pool.misfit({name: share * size for name, size in sizes.items()}, spread)
        law = select_one(span, span.catalogue, misfit, earlier, thorough=False).best
        pairs.append((law, pool.learnt(law, sizes, spread)))
    return min(pairs, key=lambda pair: pool.cost(pair[0], pair[1], spread) + pair[0].price)


def _rig_errors(sources: Sequence[Source]) -> Floats:
    """Sources × columns. Half of a curve's variance is its laboratory's, as from the way that strain is
    read."""
    sds = np.array([source.accuracy for source in sources])
    shared = sds * [isinstance(source, CurveSource) for source in sources] / np.sqrt(2)
    return np.column_stack([np.diag(np.sqrt(sds**2 - shared**2)), shared])


def table_of(law: Candidate) -> LawTable:
    families = max(find_term(name).fibre for name in law.coefficients)
    library = Library(tuple(law.coefficients), (0.0,) * families, law.span.catalogue.times)
    return LawTable.by_name(library, [law.coefficients], [law.parameters])[0]


def _catalogue(sources: Sequence[Source], incompressible: bool) -> Catalogue:
    """Pulls along one direction cannot tell fibres from a rubber that stiffens."""
    catalogue = replace(every_form((), incompressible), times=_times(sources))
    curves = [source.curve for source in sources if isinstance(source, CurveSource)]
    one_way = len({curve.angle % 180 for curve in curves}) == 1 and all(c.mode != "biaxial" for c in curves)
    return replace(catalogue, fibres=()) if one_way and len(curves) == len(sources) else catalogue


def _times(sources: Sequence[Source]) -> tuple[float, ...]:
    """Of the branches, where any source or any two rates can show them."""
    ranges, rates, shown = [], [], False
    for source in sources:
        if isinstance(source, FieldSource):
            ranges += source.likelihood.times.tolist()
            shown |= bool(source.law.shares.any())
        elif (times := source.curve.times) is not None:
            ranges += [
                min(float(np.quantile(np.diff(times), 0.1)), source.duration / 6) + 1e-9,
                source.duration / 2,
            ]
            rates.append(np.abs(source.curve.strains).max() / (source.rise_time + 1e-300))
            shown |= loadings.shows_time(source.curve)
    if not (shown or (rates and max(rates) > _OTHER_RATE * min(rates))):
        return ()
    return round_times(min(ranges), max(ranges), _MOST_TIMES)


def _first_law(sources: Sequence[Source], fields: Sequence[FieldSource]) -> Law:
    bulks = [moduli(field.law, False)[1] / 2 for field in fields if not field.is_incompressible]
    parts = {"C10": [source.modulus for source in sources], "V2": bulks}
    sizes = {name: float(np.exp(np.log(values).mean())) for name, values in parts.items() if values}
    return Law(tuple(map(Atom.of, sizes)), np.array(list(sizes.values())))
