"""What moves in the first part of a film, before the specimen's outline is known."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heteroeuclid_fem.images.grid import Grid, closed, filled, grown, opened, windowed
from heteroeuclid_fem.images.template import smoothed
from heteroeuclid_fem.images.tracking import Field, Tracker
from heteroeuclid_fem.support.arrays import Bools, Floats

_BLOCKS_ACROSS, _LEAST_BLOCK = 150, 5
_ENOUGH_STRAIN = 0.1
"""Further on, the motion near an edge could not be told from that inside."""
_FEWEST_BLOCKS = 100
_FAINT = 0.1
"""As a share of the usual texture."""


@dataclass(frozen=True, eq=False)
class Motion:
    grid: Grid
    reference: Floats
    image: Floats
    field: Field
    texture: Floats

    @cached_property
    def moving(self) -> Bools:
        """The blocks that were followed, and have a pattern of their own. A window reaches beyond an edge."""
        good = self.field.good
        return opened(closed(good & (self.texture > _FAINT * np.median(self.texture[good])), 2) & good, 1)

    @property
    def strain(self) -> Floats:
        return self.grid.strains(self.field.warp)

    @property
    def usual_strain(self) -> float:
        """Of the specimen, though its jaws may fill more of the image."""
        return float(np.percentile(self.strain[self.field.good], 90))

    @property
    def mismatch(self) -> Floats:
        """At each pixel of the grid: how far the image differs from the reference, once it is warped back."""
        grid, inner = self.grid, grown(self.field.good, -2)
        images = smoothed(grid.cropped(self.reference)), smoothed(grid.warped(self.image, self.field.warp))
        before, after = (windowed(filled(grid.means(image), inner), 6) for image in images)
        return np.abs(images[1] * grid.spread(before / after.clip(min=1e-9)) - images[0])

    def within(self, mask: Bools) -> "Motion":
        """Measured again, with no pixel outside of that mask."""
        tracker = Tracker(self.grid, self.reference, mask)
        tracker.start_at(self.field.warp, self.field.good)
        return replace(self, field=tracker.refined(self.image, tracker.field.warp, 4))


def first_motion(reference: Floats, images: Iterable[Floats], mask: Bools | None) -> Motion | None:
    """Up to the first image that is strained enough. None where no pattern moves."""
    block = max(round(reference.size**0.5 / _BLOCKS_ACROSS), _LEAST_BLOCK)
    everything, best = np.ones(reference.shape, dtype=bool), None
    grid = Grid.around(everything, block)
    tracker = Tracker(grid, reference, everything if mask is None else mask, among_background=mask is None)
    for image in images:
        field = tracker.followed(image, refinements=0)
        motion = Motion(tracker.grid, reference, image, field, tracker.template.texture)
        if motion.field.good.sum() < max(_FEWEST_BLOCKS, 0.5 * best.field.good.sum() if best else 0):
            continue
        tracker.field = motion.field
        if best is None or motion.usual_strain > best.usual_strain:
            best = motion
        if best.usual_strain > _ENOUGH_STRAIN:
            break
    return best
