"""Errors of the model that are alike over a whole material, and so do not average out.

Each looks just like a change of the material's law. Their sizes follow ρ, the part of the same errors that
shows as a misfit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, null_space

from heteroeuclid_fem.estimator.model.blocks.block import Block, Effect
from heteroeuclid_fem.estimator.model.blocks.camera import Contraction
from heteroeuclid_fem.estimator.model.blocks.faults.fault import PRELOAD, SLACK
from heteroeuclid_fem.estimator.model.blocks.faults.rig import Rig
from heteroeuclid_fem.estimator.model.context import Context, FrameContext
from heteroeuclid_fem.estimator.model.observation.load_cells import shares_load
from heteroeuclid_fem.estimator.model.state import INTERFACE, MARGIN
from heteroeuclid_fem.experiment.experiment import Experiment, Frame, Model
from heteroeuclid_fem.support.arrays import Floats

_COMMON = 0.2
"""The bias of all laws alike, as a share of the usual ρ and of a lack of narrowing."""
_CLAMPED = 0.015
"""The same where clamps take a part of each other's load. That part hangs on corners which are not seen."""
_MISPLACED = 0.3
"""How far an interface may act as if misplaced, in its ρ times the cells' size."""
_REFERENCE = 0.25
"""The bias of each law, as a share of the strain by which the reference image is out of the unloaded
shape."""
_SHAPE = 0.3
"""The bias of a law's shape, as a share of the usual ρ. Any ρ beyond that may pass for Ĩ2."""
_STEEPNESS = 1.5
"""The same for fibres, as an error of their strain, in ρ."""
_COMPLIANCE = 1 / 400
"""The μ / K of a sheet that is taken as incompressible."""
_BULK = 0.3, 0.1
"""The bias of bulk moduli that nothing shows plainly: in inner equilibrium alone, and in the forces too."""
_LARGEST_BULK = 0.5
_OTHER_DIRECTION = 0.1
"""The bias of a law's shape, as a share of the stress that relaxes. Real materials do not relax in just
Simo's form."""
_OTHER_SHARE = 0.5
"""For the same reason: the share by which inner equilibrium may see more or less of all that stress."""


def effective_discrepancies(context: Context) -> Floats:
    """ρ of each zone in the strongest frame; 0 where it is too low to have changed the fit."""
    variances = context.state.frames[0].variances
    cells = np.bincount(context.zones, minlength=len(variances.discrepancy))
    return variances.discrepancy * (variances.redundancy * cells > 3)


def bulk_discrepancy(context: Context) -> float:
    """That of the material which fits worst, with what such data have even where none shows."""
    rho = np.delete(effective_discrepancies(context), [INTERFACE, MARGIN]).max()
    return float(np.hypot(rho, context.problem.usual_discrepancy))


def interface_biases(context: Context) -> Floats:
    """For each material, as a share of its stiffness.

    An error of one sign all along an interface grows with the contrast, and with the length of the interface
    beside the size of the material.
    """
    mesh, labels = context.state.body.mesh, context.state.materials.labels
    shift = _MISPLACED * effective_discrepancies(context)[INTERFACE] * mesh.spacing
    sides = labels[mesh.neighbours]
    contrast = np.abs(np.diff(np.log(context.response.moduli)[sides]))[:, 0]
    facets = mesh.contact * mesh.points.shape[1] * np.median(mesh.sizes) / (0.85 * mesh.spacing)
    borders = np.bincount(sides.ravel(), np.repeat(facets * -np.expm1(-contrast / 2), 2))
    return shift * borders / np.bincount(labels, mesh.sizes)


def _is_biaxial(frame: Frame) -> bool:
    return len(frame.forces) > 2


def _hides_thinning(experiment: Experiment) -> bool:
    return experiment.faces == 1 and all(map(_is_biaxial, experiment.frames))


class StiffnessBias(Block):
    """The log of a factor by which all materials, and then each, seem stiffer than they are."""

    name, is_linear = "stiffness bias", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        errors = self.problem.usual_discrepancy, self.state.amplitudes.get(Contraction.name, 0.0)
        experiment = self.problem.experiment
        clamped = self.problem.observation.one_load_cell and any(
            shares_load(f.codes) for f in experiment.frames
        )
        common = np.linalg.norm([experiment.section_error, _COMMON * np.hypot(*errors), _CLAMPED * clamped])
        hidden = [
            np.abs(Rig(context, loading).at_start[[PRELOAD, SLACK]]).max()
            for loading in self.problem.loadings
        ]
        self.sd = (
            np.append(common, np.hypot(interface_biases(context), _REFERENCE * max(hidden, default=0.0)))
            + 1e-9
        )

    def effect(self, frame: FrameContext) -> Effect:
        mixture = self.state.materials.mixture
        modes = np.column_stack([np.ones(len(mixture)), mixture])
        return Effect(stiffening=self.state.body.scaled_forces(frame.stress.total, modes))


class LoadBias(Block):
    """The loads of a biaxial test each have a load cell and a section, and so err by different factors."""

    name, is_linear = "load bias", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        size = np.hypot(
            _COMMON * self.problem.usual_discrepancy, self.problem.experiment.accuracy.force / 100
        )
        self.sd = np.full(3 * len(self.problem.tests), size)

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        is_biaxial = any(map(_is_biaxial, context.problem.experiment.frames))
        return [cls(context)] if is_biaxial and context.problem.observation.one_load_cell else []

    def effect(self, frame: FrameContext) -> Effect:
        count = len(frame.readings) // 2
        # What they have in common is `StiffnessBias`.
        modes = np.repeat(np.eye(count) - 1 / count, 2, axis=0) * frame.readings[:, None]
        return Effect(3 * frame.measured.test + np.arange(count), readings=modes)


class BulkBias(Block):
    """The share by which images of a plate give other bulk moduli than the true ones.

    They err in its volume as in any strain, and the stiffer a bulk is, the less it changes that volume.
    In a biaxial test no free edge shows how the plate contracts, and one face's heights hold an unknown
    shift. What is left to tell of its volume lies at corners and interfaces, where the mesh errs most.
    """

    name, is_linear = "bulk bias", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        materials, modes = self.state.materials, []
        for index, span in enumerate(context.spans):
            law = materials.law(index)
            modes.append((span.at_rest(law) - span.at_rest(law.isochoric()))[:, None])
        stiffness = materials.coefficients @ materials.parts / context.response.moduli
        shares = np.minimum(self.problem.usual_discrepancy * stiffness, _LARGEST_BULK)
        hidden = np.outer(np.concatenate(modes), _BULK) * _hides_thinning(self.problem.experiment)
        self._modes = np.column_stack([hidden, block_diag(*modes) * shares])
        self.sd = np.ones(self._modes.shape[1])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        experiment = context.problem.experiment
        is_unsure = experiment.imaged or _hides_thinning(experiment)
        return [cls(context)] if experiment.model is Model.PLATE and is_unsure else []

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(copies=("laws", self._modes), on_grips=np.arange(len(self.sd)) > 0)


class ShapeBias(Block):
    """Inner equilibrium sees each law in a slightly other shape than the forces do.

    An error in the measured contraction follows the strain, as Ĩ2 or a fibre does. And where the strain is
    even, a change of the law's tangent can make its errors look smaller.
    """

    name, is_linear = "shape bias", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        relaxing, rho, modes, second = (
            self.state.materials.shares.sum(axis=1),
            bulk_discrepancy(context),
            [],
            [],
        )
        usual = self.problem.usual_discrepancy or rho
        sizes = np.hypot(_SHAPE * usual, _OTHER_DIRECTION * relaxing / (1 + relaxing))
        for span, size in zip(context.spans, sizes, strict=True):
            across = np.pad(null_space(span.centre[None, span.fields]), ((span.branches, 1), (0, 0)))
            modes.append(size * span.scale * across)
            plain, mooney = (span.coordinates(term, {})[0] for term in ("C10", "C01"))
            swap = mooney / (mooney @ span.sizes) - plain / (plain @ span.sizes)
            second.append((rho - usual) * span.shear * swap / np.linalg.norm(swap[span.fields]))
        branches = [span.centre * (np.arange(len(span.centre)) < span.branches) for span in context.spans]
        common = np.concatenate(second), _OTHER_SHARE * np.concatenate(branches)
        self._modes = np.column_stack([block_diag(*modes), *common])
        self.sd = np.ones(self._modes.shape[1])

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if bulk_discrepancy(context) else []

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(copies=("laws", self._modes), on_grips=False)


class SteepnessBias(Block):
    """Fibres stiffen so steeply that small errors of their strain bend their law.

    The strain is uneven within a cell or a window. And one camera takes a sheet as incompressible, though
    the fibres' stress is many times its shear modulus, and swells it.
    """

    name, is_linear = "steepness bias", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        modes = [
            [_STEEPNESS * bulk_discrepancy(context) * mode for mode in span.steepening()]
            for span in context.spans
        ]
        if self.problem.experiment.model is Model.PLANE_STRESS:
            for columns, span in zip(modes, context.spans, strict=True):
                columns.append(_COMPLIANCE * span.swelling())
        self._modes = block_diag(*map(np.column_stack, modes))
        self.sd = np.ones(self._modes.shape[1])
        # A sheet can only swell.
        self.mean = np.tile([0.0, 0.0, 1.0][: len(modes[0])], len(modes))

    @classmethod
    def of(cls, context: Context) -> Sequence[Block]:
        return [cls(context)] if context.state.materials.directions and bulk_discrepancy(context) else []

    def effect(self, frame: FrameContext) -> Effect:
        return Effect(copies=("laws", self._modes))
