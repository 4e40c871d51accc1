"""Fibres that a test never stretched carry no stress, so no fit can find them or rule them out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.estimator.model.laws.catalogue import Catalogue, angle_of
from heteroeuclid_fem.estimator.search.selection import Selection
from heteroeuclid_fem.support.arrays import Ints

_ANGLES = np.arange(-90, 90, 10.0)
_CHANCE = 0.1
"""That a part of a tissue has fibres, though it shows none."""
_FELT = 4.0
"""In χ²."""


def with_slack_fibres(selections: Sequence[Selection], ranks: Ints, offered: Catalogue) -> list[Selection]:
    """Where the largest material has fibres, the others' draws may have some along their slack directions."""
    is_tissue = selections[int(ranks.argmin())].best.has_found_fibres
    return [_or_slack(selection, offered) if is_tissue else selection for selection in selections]


def _or_slack(selection: Selection, offered: Catalogue) -> Selection:
    best, span = selection.best, selection.best.span
    if any(candidate.form.fibres.groups for candidate, _ in selection.likely):
        return selection
    taut = span.projected("A2", {"angle": _ANGLES, "compression": 0.0}, len(_ANGLES))
    stiffened = best.coordinates + span.scale / span.least_size("A2") * taut
    unseen = (
        np.array([selection.misfit.at(row) for row in stiffened])
        < selection.misfit.at(best.coordinates) + _FELT
    )
    if not unseen.any():
        return selection
    # The sampler starts from these, and finds the other directions and strengths that the data allow.
    form = replace(best.form, fibres=offered.fibres[0])
    weights = dict(zip(best.form.terms, best.weights, strict=True)) | {"A2": 0.5}
    slack = replace(
        best,
        form=form,
        scores={**best.scores, "angle": angle_of(1).score(_ANGLES[np.linalg.norm(taut, axis=1).argmin()])},
        weights=np.array([weights.get(term, 0.0) for term in form.terms]),
        evidence=best.evidence + np.log(_CHANCE * unseen.mean()),
    )
    return replace(selection, candidates={**selection.candidates, form: slack})
