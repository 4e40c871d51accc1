"""A material's χ² in a form that outlives its span, its mesh and its model."""

import numpy as np

from heteroeuclid_fem.estimator.model.laws.span import Span
from heteroeuclid_fem.estimator.model.quadratic import Misfit
from heteroeuclid_fem.experiment.likelihood import Likelihood
from heteroeuclid_fem.fem.kinematics import Kinematics

_STEP = 1e-6
_FLAT = 1e3


def likelihood_of(span: Span, misfit: Misfit, kinematics: Kinematics) -> Likelihood:
    """Without the prior on the biaxial excess, which a study must count only once."""
    misfit = misfit.integrated(misfit.root[:, -1:] * _FLAT / span.biaxial_excess[-1])[0]
    grad_u, projection = span.projection
    steps = _STEP * np.eye(grad_u.shape[1])
    ahead, behind = (kinematics.gradients(grad_u[:, None] + side * steps) for side in (1, -1))
    # A model's stress is the work of the whole one on each change of F that the model allows.
    fields = np.einsum("fsc,scij->fsij", projection, (ahead - behind) / (2 * _STEP))
    return Likelihood(
        gradients=kinematics.gradients(grad_u),
        root=np.tensordot(misfit.root[:, span.fields], fields, 1),
        size=np.tensordot(span.sizes[span.fields], fields, 1),
        times=np.array(span.catalogue.times),
        by_branch=misfit.root[:, : span.branches],
        target=misfit.target,
        fitted=misfit.root @ span.centre,
        errors=misfit.root @ span.errors(),
    )
