"""The smallest window in which the specimen's pattern tells its motion."""

import cv2
import numpy as np

from heteroeuclid_fem.images.grid import Grid, grown
from heteroeuclid_fem.images.motion import Motion
from heteroeuclid_fem.images.tracking import Tracker
from heteroeuclid_fem.support.arrays import Bools

_LEAST_BLOCK = 4
_BLOCKS = 16_000, 1600
"""The most and the fewest on a specimen. A point is measured at every fourth."""
_PRECISE, _MOSTLY = 0.02, 0.85
"""The sd of a displacement, in blocks, that this share of the windows must reach."""


def block_for(motion: Motion, mask: Bools) -> int | None:
    """None where no window is both precise and small enough to map the specimen."""
    least, most = np.sqrt(mask.sum() / np.array(_BLOCKS))
    block = max(round(least), _LEAST_BLOCK)
    while block <= most:
        tracker = Tracker(Grid.around(mask, block), motion.reference, mask)
        places = (tracker.grid.centres - motion.grid.centres[0, 0]) / motion.grid.block
        warp = cv2.remap(motion.field.warp, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        tracker.start_at(warp, tracker.inside)
        field = tracker.refined(motion.image, tracker.field.warp, 3)
        precise = field.good & (np.hypot(*cv2.split(field.sd)) < _PRECISE * block)
        if (seen := grown(tracker.inside, -1) & field.in_view).any() and precise[seen].mean() > _MOSTLY:
            return block
        block = round(1.25 * block)
    return None
