"""Choose each material's form of law, from the simplest on, and only as far as the data ask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.candidate import Candidate, fit_form
from heteroeuclid_fem.estimator.model.laws.catalogue import FIBRES_BESIDE_FIBRES, Catalogue
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.laws.forms import Form, Part
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import ComputationError

_BROAD = 3.0
"""The sd of a coordinate that is left free, as a multiple of the material's stress."""
_UNKNOWN_COST, _NEAR = 4.0, 8.0
"""In χ²: the least that a further unknown costs, and how far behind a form may be and still count."""
_ANISOTROPY = 25.0
"""The fall in χ² from fields that no isotropic law has, at which fibres are tried. Chance gives 10."""
_LEAST_PROBABILITY, _MOST_FORMS = 0.03, 8
TEMPERATURE = 2.0
"""Of the evidence for forms and faults, in the draws. A further unknown is charged as if it could be of any
size, and a linearisation favours its own state, so the evidence is surer than it should be."""
_AS_GOOD = 0.1
"""The probability, beside the likeliest form's, at which a simpler one is shown."""


@dataclass(frozen=True, eq=False)
class Selection:
    """For one material."""

    misfit: Misfit
    """With the other materials' laws free to follow."""
    candidates: Mapping[Form, Candidate]

    @property
    def best(self) -> Candidate:
        return max(self.candidates.values(), key=lambda candidate: candidate.evidence)

    @property
    def likely(self) -> list[tuple[Candidate, float]]:
        """With their shares of the draws, the likeliest first."""
        ranked = sorted(self.candidates.values(), key=lambda candidate: -candidate.evidence)[:_MOST_FORMS]
        weights = np.exp([(candidate.evidence - ranked[0].evidence) / TEMPERATURE for candidate in ranked])
        weights = weights[weights > _LEAST_PROBABILITY * weights.sum()]
        return list(zip(ranked, (weights / weights.sum()).tolist(), strict=False))

    def within(self, odds: float) -> list[Candidate]:
        """The likely ones whose probability is at least that share of the best one's."""
        return [each for each, _ in self.likely if each.evidence > self.best.evidence + np.log(odds)]

    @property
    def simplest(self) -> Candidate:
        """Among the likely ones. Where the data cannot tell, fibres carry only tension, but for the
        paper's own terms along a given angle."""

        def unusual(own: Candidate) -> bool:
            papers = bool(own.span.catalogue.angles) and not own.unknowns
            return bool(own.form.fibres.compression) != papers

        return min(
            self.within(_AS_GOOD),
            key=lambda own: (
                own.size + (not _has_first_term(own, self.misfit)),
                len(own.unknowns),
                unusual(own),
                -own.evidence,
            ),
        )


class Joint:
    """χ² of all materials' coordinates, as a sum of squares."""

    def __init__(self, misfit: Misfit, spans: Sequence[Span]) -> None:
        self.spans, self._target = spans, misfit.target
        self._blocks = np.split(misfit.root, np.cumsum([len(span.centre) for span in spans])[:-1], axis=1)

    def marginal(self, kept: Mapping[int, Floats], free: Mapping[int, tuple[Floats, Floats]]) -> Misfit:
        """Of the weights on the `kept` columns, by material. What is `free` is eliminated."""
        others = [self._blocks[k] @ columns for k, (_, columns) in free.items()]
        target = self._target - sum(self._blocks[k] @ offset for k, (offset, _) in free.items())
        root = np.hstack([self._blocks[k] @ columns for k, columns in kept.items()])
        return Misfit(root, target).integrated(np.hstack([root[:, :0], *others]))[0]

    def of_material(self, index: int, others: Sequence[Candidate | None]) -> Misfit:
        """A material with no candidate may have any law."""
        free: dict[int, tuple[Floats, Floats]] = {}
        for k, (span, own) in enumerate(zip(self.spans, others, strict=True)):
            if own is None:
                free[k] = span.centre, _BROAD * span.scale * np.eye(len(span.centre), span.isotropic)
            else:
                free[k] = own.offset, own.basis
        del free[index]
        return self.marginal({index: np.eye(len(self.spans[index].centre))}, free)


def select(
    joint: Joint, catalogue: Catalogue, earlier: Sequence[Candidate], thorough: bool
) -> list[Selection]:
    """`earlier` are the present forms, if any. If `thorough`, forms that only come near are kept too."""
    count = len(joint.spans)
    bests: list[Candidate | None] = list(earlier) or [None] * count
    selections: list[Selection] = []
    for last in (False, True)[bool(earlier) or count == 1 :]:
        selections = []
        for index, span in enumerate(joint.spans):
            misfit = joint.of_material(index, bests)
            tissue = any(best and best.has_found_fibres for k, best in enumerate(bests) if k != index)
            selections.append(select_one(span, catalogue, misfit, bests[index], thorough and last, tissue))
            bests[index] = selections[-1].best
    return selections


def _floors(misfit: Misfit, span: Span) -> tuple[float, float]:
    """The least χ² of any law, and of any isotropic one."""
    origin, sd = 0 * span.centre, _BROAD * span.scale
    return misfit.nearest(origin, sd)[1], misfit.nearest(origin, sd, span.isotropic)[1]


def select_one(
    span: Span,
    catalogue: Catalogue,
    misfit: Misfit,
    earlier: Candidate | None,
    thorough: bool,
    tissue: bool = False,
) -> Selection:
    """In a `tissue`, another material has fibres."""
    search = _Search(span, catalogue, misfit, thorough, tissue)
    simplest = catalogue.form(catalogue.isotropic[0], Part())
    search.attempt(simplest, {})
    if earlier and earlier.form.isotropic in catalogue.isotropic:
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
    return Selection(misfit, search.found)


def _has_first_term(candidate: Candidate, misfit: Misfit) -> bool:
    """Whether it stands two sds from zero, or the law has no other term of its part."""
    part = candidate.form.isotropic
    if not part.optional or np.count_nonzero(candidate.weights[: len(part.terms)]) == 1:
        return True
    columns = misfit.root @ candidate.basis
    spread = np.linalg.norm(np.linalg.pinv(np.vstack([columns, np.eye(columns.shape[1])]))[0])
    shares = candidate.weights[: len(part.terms)]
    return bool(shares[0] > min(2 * spread, 0.1 * shares.max()))


class _Search:
    def __init__(
        self, span: Span, catalogue: Catalogue, misfit: Misfit, thorough: bool, tissue: bool
    ) -> None:
        self._tissue = tissue
        self._span, self._catalogue, self._misfit = span, catalogue, misfit
        self._slack = _NEAR if thorough else -_UNKNOWN_COST
        self._tried: set[Form] = set()
        self.found: dict[Form, Candidate] = {}
        self._floor, self._isotropic_floor = _floors(misfit, span)

    @property
    def best(self) -> Candidate:
        return max(self.found.values(), key=lambda own: own.evidence)

    def is_anisotropic(self, plainly: bool) -> bool:
        """Whether fibres are worth trying. Some odd isotropic law may mimic them."""
        if self._isotropic_floor - self._floor > _ANISOTROPY or self.best.form.fibres.groups or self._tissue:
            return True
        return not plainly and self.best.misfit - self._floor > 2 * _ANISOTROPY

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
        """Other forms are tried only once the polynomials of one family have found some.

        A steep isotropic law may have taken the fibres' part, so they are tried beside the simplest too.
        """
        for part in self._catalogue.fibres:
            plain = len(part.groups) == 1 and len(part.terms) > 1
            felt = {len(candidate.form.fibres.groups) for candidate in self._near()} - {0}
            # ρ may have taken what tells these laws apart, and they part ways beyond the data.
            is_rival = len(part.groups) in felt
            for isotropic in (self.best.form.isotropic, self._catalogue.isotropic[0]):
                form = self._catalogue.form(isotropic, part)
                if is_rival or ((plain or felt) and self._may_gain(form, self._floor)):
                    self.attempt(form, self._start_for(form))

    def attempt(self, form: Form, start: Mapping[str, float]) -> None:
        if form not in self._tried and (found := fit_form(self._span, self._misfit, form, start)):
            likelier = FIBRES_BESIDE_FIBRES * (self._tissue and found.has_found_fibres)
            self.found[form] = replace(found, evidence=found.evidence + likelier)
        self._tried.add(form)

    def _near(self) -> list[Candidate]:
        least = self.best.evidence - _NEAR
        return [candidate for candidate in self.found.values() if candidate.evidence > least]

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
