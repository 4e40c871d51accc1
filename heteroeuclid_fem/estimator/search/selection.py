"""Choose each material's form of law, from the simplest on, and only as far as the data ask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.candidate import Candidate, Misfit, fit_form
from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue, Form, Part
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Quadratic
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_BROAD = 3.0
"""The sd of a coordinate that is left free, as a multiple of the material's stress."""
_UNKNOWN_COST, _NEAR = 4.0, 8.0
"""In χ²: the least that a further unknown costs, and how far behind a form may be and still count."""
_ANISOTROPY = 25.0
"""The fall in χ² from fields that no isotropic law has, at which fibres are tried. Chance gives 10."""
_STAY = 1.0
"""In log evidence. Hopping between equally good forms would keep the fit from settling."""
_NO_DEPARTURE, _LEAST_DEPARTURE = 1e-6, 0.005
"""From the neo-Hookean stress, as shares. A form that is nearer does not displace a neo-Hookean fit: what it
gains may be the model's own error, and nobody would care."""
_LEAST_PROBABILITY, _MOST_FORMS = 0.015, 5
_AS_GOOD = 0.1
"""The probability, beside the likeliest form's, at which a simpler one is shown."""


@dataclass(frozen=True)
class Demands:
    """What fibres must show before they count."""

    least_share: float
    """Of the stress. The model's own error can mimic less."""
    by_forces: bool
    """Whether the forces can tell fibres from an isotropic law, as those along two axes can."""
    swelling: bool = False
    """Whether a change of volume would do as well as fibres. It is far more common."""


@dataclass(frozen=True, eq=False)
class Selection:
    """For one material."""

    misfit: Misfit
    """With the other materials' laws free to follow."""
    candidates: Mapping[Form, Candidate]
    best: Candidate

    @property
    def likely(self) -> list[tuple[Candidate, float]]:
        """With their probabilities, the likeliest first."""
        ranked = sorted(self.candidates.values(), key=lambda own: -own.evidence)[:_MOST_FORMS]
        weights = np.exp([own.evidence - ranked[0].evidence for own in ranked])
        weights = weights[weights > _LEAST_PROBABILITY * weights.sum()]
        return list(zip(ranked, (weights / weights.sum()).tolist(), strict=False))

    @property
    def fitted(self) -> Candidate:
        """Among the likely ones: the form that the strains were balanced for, or else the likeliest."""
        likely = [own for own, _ in self.likely]
        return self.best if self.best in likely else likely[0]

    @property
    def simplest(self) -> Candidate:
        """Among the likely ones. Where the data cannot tell, fibres carry only tension, but for the
        paper's own terms along a given angle."""
        likely = self.likely
        good = [own for own, probability in likely if probability > _AS_GOOD * likely[0][1]]

        def unusual(own: Candidate) -> bool:
            papers = bool(own.span.catalogue.angles) and not own.unknowns
            return bool(own.form.fibres.compression) != papers

        return min(
            good,
            key=lambda own: (
                own.size + (not _has_first_term(own, self.misfit)),
                len(own.unknowns),
                unusual(own),
                -own.evidence,
            ),
        )


class Joint:
    """χ² of all materials' coordinates, as a sum of squares."""

    def __init__(self, chi2: Quadratic, spans: Sequence[Span]) -> None:
        self.spans = spans
        sizes = [len(span.centre) for span in spans]
        self._root, self._target = chi2.with_prior(
            np.repeat([30 * span.scale for span in spans], sizes)
        ).root()
        self._blocks = np.split(self._root, np.cumsum(sizes)[:-1], axis=1)

    def marginal(self, kept: Mapping[int, Floats], free: Mapping[int, tuple[Floats, Floats]]) -> Misfit:
        """Of the weights on the `kept` columns, by material. What is `free` is eliminated."""
        others = [self._blocks[k] @ columns for k, (_, columns) in free.items()]
        target = self._target - sum(self._blocks[k] @ offset for k, (offset, _) in free.items())
        whole = np.column_stack(
            [*others, *(self._blocks[k] @ columns for k, columns in kept.items()), target]
        )
        count = sum(block.shape[1] for block in others)
        factor = np.linalg.qr(np.vstack([whole, np.eye(count, whole.shape[1])]), mode="r")[count:, count:]
        return Misfit(factor[:, :-1], factor[:, -1])

    def of_material(self, index: int, others: Sequence[Candidate | None]) -> Misfit:
        """A material with no candidate may have any law."""
        free = {}
        for k, (span, own) in enumerate(zip(self.spans, others, strict=True)):
            if own is None:
                free[k] = span.centre, _BROAD * span.scale * np.eye(len(span.centre), span.isotropic)
            else:
                free[k] = own.offset, np.hstack([own.columns[:, own.weights > 0], own.slopes])
        del free[index]
        return self.marginal({index: np.eye(len(self.spans[index].centre))}, free)


def select(
    joint: Joint, earlier: Sequence[Candidate], demands: Sequence[Demands], thorough: bool
) -> list[Selection]:
    """`earlier` are the last iteration's, if any. If `thorough`, forms that only come near are kept too."""
    count = len(joint.spans)
    bests: list[Candidate | None] = [None] * count
    for index, own in enumerate(earlier):
        bests[index] = _carried(own, joint.spans[index])
    starts: list[Candidate | None] = list(earlier) or [None] * count
    selections: list[Selection] = []
    for last in (False, True)[bool(earlier) or count == 1 :]:
        selections = []
        for index, span in enumerate(joint.spans):
            selections.append(
                select_one(
                    span,
                    span.catalogue,
                    joint.of_material(index, bests),
                    starts[index],
                    demands[index],
                    thorough and last,
                )
            )
            bests[index] = starts[index] = selections[-1].best
    return selections


def mimicked(joint: Joint, looser: Joint) -> list[bool]:
    """For each material: whether it is plainly anisotropic, but not under the looser priors."""

    def anisotropy(own: Joint, index: int) -> float:
        floor, isotropic = _floors(own.of_material(index, [None] * len(own.spans)), own.spans[index])
        return isotropic - floor

    return [anisotropy(looser, k) < _ANISOTROPY < anisotropy(joint, k) / 2 for k in range(len(joint.spans))]


def _floors(misfit: Misfit, span: Span) -> tuple[float, float]:
    """The least χ² of any law, and of any isotropic one."""
    origin, sd = 0 * span.centre, _BROAD * span.scale
    return misfit.nearest(origin, sd)[1], misfit.nearest(origin, sd, span.isotropic)[1]


def select_one(
    span: Span,
    catalogue: Catalogue,
    misfit: Misfit,
    earlier: Candidate | None,
    demands: Demands,
    thorough: bool,
) -> Selection:
    search = _Search(span, catalogue, misfit, demands, thorough)
    simplest = catalogue.form(catalogue.isotropic[0], Part())
    search.attempt(simplest, {})
    if earlier:
        for form in (
            replace(earlier.form, fibres=Part()),
            earlier.form,
            replace(simplest, fibres=earlier.form.fibres),
        ):
            search.attempt(form, earlier.scores)
    if not search.found:
        raise ComputationError("no sum of the chosen features fits a material; choose others")
    if search.is_anisotropic(plainly=True):
        search.vary_fibres()
    search.vary_isotropic()
    if search.is_anisotropic(plainly=False):
        search.vary_fibres()
        search.vary_isotropic()
    best = search.best
    if earlier and (own := search.found.get(earlier.form)) and own.evidence > best.evidence - _STAY:
        best = own
    return Selection(misfit, search.found, best)


def _has_first_term(candidate: Candidate, misfit: Misfit) -> bool:
    """Whether it stands two sds from zero, or the law has no other term of its part."""
    part = candidate.form.isotropic
    if not part.optional or np.count_nonzero(candidate.weights[: len(part.terms)]) == 1:
        return True
    columns = misfit.root @ np.hstack([candidate.columns[:, candidate.weights > 0], candidate.slopes])
    spread = np.linalg.norm(np.linalg.pinv(np.vstack([columns, np.eye(columns.shape[1])]))[0])
    shares = (candidate.weights / np.exp(candidate.narrowing))[: len(part.terms)]
    return bool(shares[0] > min(2 * spread, 0.1 * shares.max()))


def _departure(candidate: Candidate) -> float:
    """The share of its isotropic, isochoric stress that no neo-Hookean law has."""
    form, (plain, _) = candidate.form, candidate.span.coordinates("C10", {})
    own = candidate.columns @ (candidate.weights * np.isin(form.terms, form.isotropic.terms))
    return float(
        np.linalg.norm(own - plain * (own @ plain) / (plain @ plain)) / (np.linalg.norm(own) + 1e-300)
    )


def _carried(candidate: Candidate, span: Span) -> Candidate:
    """The same law in another span."""
    unit = replace(candidate, span=span, weights=np.ones(len(candidate.weights)))
    old, new = candidate.amounts, unit.amounts
    return replace(unit, weights=np.array([old.get(name, 0.0) / new[name] for name in candidate.form.terms]))


class _Search:
    def __init__(
        self, span: Span, catalogue: Catalogue, misfit: Misfit, demands: Demands, thorough: bool
    ) -> None:
        self._span, self._catalogue, self._misfit, self._demands = span, catalogue, misfit, demands
        self._slack = _NEAR if thorough else -_UNKNOWN_COST
        self._tried: set[Form] = set()
        self._fibres_felt = False
        self.found: dict[Form, Candidate] = {}
        self._floor, self._isotropic_floor = _floors(misfit, span)

    @property
    def best(self) -> Candidate:
        return max(self.found.values(), key=lambda own: own.evidence)

    def is_anisotropic(self, plainly: bool) -> bool:
        """Only forces along two axes can call for fibres that some odd isotropic law would mimic."""
        if self._isotropic_floor - self._floor > _ANISOTROPY or self.best.form.fibres.groups:
            return True
        return not plainly and self._demands.by_forces and self.best.misfit - self._floor > 2 * _ANISOTROPY

    def vary_isotropic(self) -> None:
        """Each form starts from the one before it, where that has some of its terms."""
        fibres, floor = (
            self.best.form.fibres,
            self._floor if self.best.form.fibres.groups else self._isotropic_floor,
        )
        for part in self._catalogue.isotropic:
            form = self._catalogue.form(part, fibres)
            if self._may_gain(form, floor):
                self.attempt(form, self._start_for(form))

    def vary_fibres(self) -> None:
        """Other forms are tried only once the polynomials of one family have found some."""
        for part in self._catalogue.fibres:
            form = self._catalogue.form(self.best.form.isotropic, part)
            plain = len(part.groups) == 1 and len(part.terms) > 1
            if (plain or self._fibres_felt) and self._may_gain(form, self._floor):
                self.attempt(form, self._start_for(form))

    def attempt(self, form: Form, start: Mapping[str, float]) -> None:
        if form in self._tried or (form.fibres.groups and self._demands.swelling):
            return
        self._tried.add(form)
        if (found := fit_form(self._span, self._misfit, form, start)) is None:
            return
        shear = found.columns @ (found.weights * ~np.isin(form.terms, form.volumetric))
        for group in form.fibres.groups:
            stress = found.columns @ (found.weights * np.isin(form.terms, group))
            share = float(np.linalg.norm(stress) / np.linalg.norm(shear)) / self._demands.least_share
            self._fibres_felt |= share > 0.7
            if share < 1:
                return
        if form.fibres.groups and self._isotropic_floor - self._floor < _ANISOTROPY:
            # On the word of the forces alone, fibres must explain nearly all that isotropic laws leave.
            left = min(
                (own.misfit for own in self.found.values() if not own.form.fibres.groups), default=np.inf
            )
            if found.misfit - self._floor > (left - self._floor) / 4:
                return
        plain = self.found.get(self._catalogue.form(self._catalogue.isotropic[0], form.fibres))
        if plain and _departure(plain) < _NO_DEPARTURE and _departure(found) < _LEAST_DEPARTURE:
            # It stays a rival, since it may part from the plain law beyond the strains seen.
            found = replace(found, evidence=min(found.evidence, plain.evidence - 2 * _STAY))
        self.found[form] = found

    def _may_gain(self, form: Form, floor: float) -> bool:
        size = len(set(form.groups) - {-1}) + len(self._catalogue.unknowns(form.terms))
        more = size - self.best.size + len(self.best.amounts) - len(self.best.coefficients)
        return more < 0 or self.best.misfit - floor + self._slack > _UNKNOWN_COST * more * (1 + (more > 1))

    def _start_for(self, form: Form) -> dict[str, float]:
        """The best scores so far, of those forms from which this one can have grown."""
        start: dict[str, float] = {}
        names = set(form.terms)
        for own in sorted(
            self.found.values(), key=lambda own: (len(own.form.isotropic.groups), own.evidence)
        ):
            if own.form.fibres == form.fibres and set(own.form.isotropic.terms) <= names:
                start |= own.scores
        of_fibres = {p.name for p in self._catalogue.unknowns(self.best.form.fibres.terms)}
        return start | {name: score for name, score in self.best.scores.items() if name in of_fibres}
