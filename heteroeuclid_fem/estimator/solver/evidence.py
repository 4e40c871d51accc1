"""The laws and the blocks that may be absent, with all other unknowns integrated out."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.block import Block
from heteroeuclid_fem.estimator.model.blocks.laws import LawPrior, Laws
from heteroeuclid_fem.estimator.model.quadratic import Misfit, Quadratic
from heteroeuclid_fem.support.arrays import Floats

type Amplitudes = Mapping[str, float]

_HELD = 0.01
"""The sd of the laws' scale while it is held, as a share."""


class Evidence:
    """A `LawPrior` of None stands for laws whose prior is in χ² already."""

    def __init__(self, chi2: Quadratic, blocks: Sequence[Block]) -> None:
        self._chi2, self._blocks = chi2, {block.name: block for block in blocks}
        ends = np.cumsum([0, *(len(block.centre) for block in blocks)])
        self._slices = {block.name: slice(*ends[k : k + 2]) for k, block in enumerate(blocks)}

    def of(self, name: str, law_prior: LawPrior | None, amplitudes: Amplitudes) -> Misfit:
        """χ² of one block's unknowns, without their prior."""
        return self.integrated_but(name, law_prior, amplitudes)[0]

    def integrated_but(
        self, name: str, law_prior: LawPrior | None, amplitudes: Amplitudes
    ) -> tuple[Misfit, float]:
        """The same, and what the other blocks' priors cost."""
        columns, target = self._standardised(law_prior, amplitudes, but=name)
        misfit, volume = Misfit(self._misfit.root[:, self._slices[name]], target).integrated(columns)
        return misfit, volume + self._chances(law_prior, amplitudes)

    def at_present_scale(self, scale: Floats) -> "Evidence":
        """With the laws held at their present `scale`, which is a row, and a free factor on them all instead.

        The columns show a change of shape times the scale. So a poor form that ran to zero would otherwise
        seem to fit as well as the present laws, and pay only for a large scatter of the forces.
        """
        laws, held, row = self._slices["laws"], copy(self), np.zeros(len(self._chi2.centre))
        row[laws], centre = scale / _HELD, self._chi2.centre
        misfit = self._misfit.integrated(self._misfit.root[:, laws] @ centre[laws, None])[0]
        held._misfit = Misfit(np.vstack([misfit.root, row]), np.append(misfit.target, row @ centre))
        return held

    def gains_by_chance(self, name: str, law_prior: LawPrior | None, amplitudes: Amplitudes) -> Floats:
        """The fall in χ² from each of a block's unknowns in turn. Under the right errors, each is about 1."""
        misfit = self.of(name, law_prior, amplitudes)
        return (
            misfit.target
            @ np.linalg.qr(np.vstack([misfit.root, np.eye(misfit.root.shape[1])]))[0][: len(misfit.target)]
        ) ** 2

    def first_in_sds(self, name: str, law_prior: LawPrior | None, amplitudes: Amplitudes) -> float:
        """The mean of a block's first unknown, over its sd."""
        misfit, sd = self.of(name, law_prior, amplitudes), amplitudes[name] * self._blocks[name].sd
        mean, spread = Misfit(misfit.root * sd, misfit.target).moments(np.eye(len(sd))[0])
        return mean / spread

    def cost(self, law_prior: LawPrior | None, amplitudes: Amplitudes) -> float:
        """−2 log evidence with the chances of these priors, up to a constant."""
        return sum(self._integrated(law_prior, amplitudes)) + self._chances(law_prior, amplitudes)

    def price(self, law_prior: LawPrior | None, amplitudes: Amplitudes) -> float:
        """What these priors cost in the score: their chances, and Occam's factor."""
        volume = self._integrated(law_prior, amplitudes)[1] if self._blocks else 0.0
        if law_prior is None and self._blocks:
            volume -= self._integrated(None, {})[1]
        return volume + self._chances(law_prior, amplitudes) + (law_prior.misfit if law_prior else 0.0)

    def learnt(
        self, names: Iterable[str], law_prior: LawPrior | None, amplitudes: Amplitudes
    ) -> dict[str, float]:
        """With the likeliest amplitude for each of these blocks in turn."""
        amplitudes = dict(amplitudes)
        for name in names:
            block, misfit = self._blocks[name], self.of(name, law_prior, amplitudes)
            levels, chances = np.array(list(block.levels.items())[block.is_proposed :]).T
            costs = Misfit(misfit.root * block.sd, misfit.target).by_amplitude(levels) - 2 * np.log(chances)
            amplitudes[name] = float(levels[costs.argmin()])
        return amplitudes

    @cached_property
    def _misfit(self) -> Misfit:
        sd = np.full(len(self._chi2.centre), np.inf)
        for name, block in self._blocks.items():
            # Far wider than any prior. It keeps what the data do not see from swamping the rest.
            sd[self._slices[name]] = 1e3 * (
                block.widths if isinstance(block, Laws) else block.sd * max(block.levels)
            )
        chi2 = self._chi2
        return Quadratic(chi2.centre, chi2.hessian + np.diag(sd**-2.0), chi2.gradient, 0.0).as_misfit()

    def _integrated(self, law_prior: LawPrior | None, amplitudes: Amplitudes) -> tuple[float, float]:
        columns, target = self._standardised(law_prior, amplitudes)
        left, volume = Misfit(columns[:, :0], target).integrated(columns)
        return float(left.target @ left.target), volume

    def _chances(self, law_prior: LawPrior | None, amplitudes: Amplitudes) -> float:
        chances = [self._blocks[name].levels[amplitude] for name, amplitude in amplitudes.items()]
        return float(-2 * np.log(chances).sum() + (law_prior.price if law_prior else 0.0))

    def _standardised(
        self, law_prior: LawPrior | None, amplitudes: Amplitudes, but: str = ""
    ) -> tuple[Floats, Floats]:
        """The columns of standard normal unknowns, and the target less their means."""
        root, target = self._misfit.root, self._misfit.target.copy()
        columns = [root[:, :0]]
        for name, block in self._blocks.items():
            mine = root[:, self._slices[name]]
            if name == but:
                continue
            if isinstance(block, Laws):
                columns.append(mine @ law_prior.columns if law_prior else mine * 1e3 * block.widths)
                target -= mine @ law_prior.offset if law_prior else 0.0
            elif amplitudes.get(name):
                columns.append(mine * (amplitudes[name] * block.sd))
                target -= mine @ np.broadcast_to(block.mean, len(block.sd))
        return np.hstack(columns), target
