"""The laws once regions are known: each material's coordinates in a span that holds every form of law."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from heteroeuclid_fem.estimator.model.blocks.block import Effect
from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior, Laws
from heteroeuclid_fem.estimator.model.context import FrameContext
from heteroeuclid_fem.estimator.model.laws.candidate import Candidate
from heteroeuclid_fem.estimator.model.laws.catalogue import FIBRES_BESIDE_FIBRES
from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.materials import Materials
from heteroeuclid_fem.estimator.model.quadratic import Quadratic
from heteroeuclid_fem.fem.overstress import push_forward
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.threads import shared_property

_USUAL_WIDTH = 3.0
"""In units at which a term alone would carry the stress."""
_BIAXIAL_SD, _BIAXIAL_TAILS = 0.3, 20.0
"""Student's t for `Span.biaxial_excess`. Treloar's rubber has 0.2, and a Mooney-Rivlin law with a third of
Ĩ2 has 0.4."""


def prior_of(forms: Sequence[Candidate]) -> LawPrior:
    further = max(sum(form.has_found_fibres for form in forms) - 1, 0)
    return LawPrior(
        np.concatenate([form.offset for form in forms]),
        block_diag(*(form.basis for form in forms)),
        sum(form.price for form in forms) - 2 * FIBRES_BESIDE_FIBRES * further,
        sum(form.prior_misfit for form in forms),
    )


def biaxial_prior(span: Span, is_named: bool) -> tuple[Floats, float, float]:
    """What is known of rubber, whatever its form of law: it is not much stiffer in biaxial tension.

    Returns the slope and the value of that misfit at the span's centre, in sds; and −2 log prior there.
    """
    excess = float(span.biaxial_excess @ span.centre)
    value = (_BIAXIAL_TAILS + 1) * np.log1p((excess / _BIAXIAL_SD) ** 2 / _BIAXIAL_TAILS)
    # A dictionary may have strayed far, and its excess is no reason to look in the tails.
    sd = np.sqrt((_BIAXIAL_TAILS * _BIAXIAL_SD**2 + excess**2 * is_named) / (_BIAXIAL_TAILS + 1))
    # It is a ratio, which a softer law of the same shape has too.
    return (span.biaxial_excess - excess * span.sizes / span.shear) / sd, float(excess / sd), float(value)


class Spans(Laws):
    @cached_property
    def centre(self) -> Floats:
        return np.concatenate([span.centre for span in self.context.spans])

    @cached_property
    def forms(self) -> list[Candidate]:
        """The present ones, in these spans."""
        return [
            form.carried(span)
            for form, span in zip(self.state.materials.forms, self.context.spans, strict=False)
        ]

    @property
    def widths(self) -> Floats:
        return np.concatenate([np.full(len(span.centre), span.scale) for span in self.context.spans])

    @property
    def scale(self) -> Floats:
        """The row that gives the laws' mean stress in shear, beside the present one."""
        spans = self.context.spans
        return np.concatenate([span.sizes / span.shear for span in spans]) / len(spans)

    def coordinates(self, materials: Materials) -> Floats:
        spans = enumerate(self.context.spans)
        return np.concatenate([span.of_law(materials.law(k), materials.shares[k]) for k, span in spans])

    def usual(self) -> LawPrior:
        return LawPrior(
            0 * self.centre, _USUAL_WIDTH * block_diag(*(span.usual() for span in self.context.spans))
        )

    def chosen(self) -> LawPrior:
        return prior_of(self.forms) if self.forms else self.usual()

    def prior(self) -> Quadratic:
        parts = (biaxial_prior(span, bool(self.forms)) for span in self.context.spans)
        rows, misfits, values = zip(*parts, strict=True)
        slopes = block_diag(*rows)
        return Quadratic(self.centre, slopes.T @ slopes, misfits @ slopes, sum(values))

    def effect(self, frame: FrameContext) -> Effect:
        """A field has the present relaxation only where it changes the law's shape. The branches have the
        rest."""
        state, response, grad_u = self.state, self.context.response, frame.state.grad_u
        body, past, index = state.body, state.past, frame.state.index
        factors, margin = np.exp(response.log_stiffness), self.context.unmeasured[body.point_cells]
        if past:
            push = push_forward(body.kinematics, grad_u)
            branches = (
                response.branches(frame.state, frame.stress.by_atom) / factors[body.point_cells, None, None]
            )
        columns = []
        for material, span in enumerate(self.context.spans):
            weights = (state.materials.mixture[:, material] * factors)[body.point_cells]
            points = np.flatnonzero(weights)
            # A guess would speak against any steeper law, so there all count as multiples of this one.
            guessed = span.is_guess(grad_u[points], margin[points])
            seen = grad_u[points] * ~guessed[:, None]
            fields = span.stresses(seen)
            if past and (shares := state.materials.shares[material]).any():
                shear = span.stresses(seen, isochoric=True) if span.catalogue.volumetric else fields
                remembered = np.tensordot(shares @ past.weights[:, index], self._past_fields[material], 1)
                fields += shares @ past.direct[:, index] * shear + remembered @ push[points]
                fields -= span.sizes[span.fields, None] * (shares @ branches[points] / span.shear)[:, None]
            if guessed.any():
                present = state.materials.law(material).stress(body.kinematics.model, grad_u[points[guessed]])
                along = span.centre[span.fields]
                fields[guessed] = along[:, None] / (along @ along) * present[:, None]
            if past:
                fields = np.concatenate([branches[points] / span.shear, fields], axis=1)
            columns.append(
                body.forces(np.multiply(fields.mT, weights[points, None, None], order="C"), points)
            )
        return Effect(self.stressed, stiffening=np.hstack(columns))

    @cached_property
    def stressed(self) -> np.ndarray:
        """The unknowns that have a stress: all but each material's biaxial excess."""
        return np.delete(
            np.arange(len(self.centre)), np.cumsum([len(s.centre) for s in self.context.spans]) - 1
        )

    @shared_property
    def _past_fields(self) -> list[Floats]:
        """For each material: the past's fields × its points × its span's fields × 6."""
        assert self.state.past is not None
        pairs = list(zip(self.state.past.fields, self.context.response.pull_backs, strict=True))
        members = self.state.materials.mixture[self.state.body.point_cells].T > 0
        return [
            np.array([span.stresses(field[points], isochoric=True) @ pull[points] for field, pull in pairs])
            for span, points in zip(self.context.spans, members, strict=True)
        ]
