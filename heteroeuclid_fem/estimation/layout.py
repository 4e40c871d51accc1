"""The order of an iteration's unknowns."""

from collections.abc import Mapping, Sequence

import numpy as np

from heteroeuclid_fem.estimation.columns import FrameSummary
from heteroeuclid_fem.estimation.equations import Unknown
from heteroeuclid_fem.estimation.state import State
from heteroeuclid_fem.support.arrays import Ints


def lay_out(
    state: State, shared: Mapping[Unknown, int], frames: Sequence[FrameSummary]
) -> tuple[Ints, list[Ints]]:
    """The kind of each unknown, and for each frame the unknown that each of its columns belongs to.

    First come those that all frames share, then those of each test, and then those of each frame.
    """
    kinds: list[Unknown] = []

    def new(kind: Unknown, count: int) -> Ints:
        kinds.extend([kind] * int(count))
        return np.arange(len(kinds) - count, len(kinds))

    common = [new(kind, count) for kind, count in shared.items()]
    cameras = new(Unknown.CAMERA, state.camera.size).reshape(state.camera.shape)
    mishaps = new(Unknown.MISHAP, state.mishaps.size).reshape(len(cameras), -1)
    unknowns, ends = [], {}
    for frame in frames:
        grips = frame.test, frame.counts[Unknown.GRIP]
        if grips not in ends:
            ends[grips] = new(Unknown.GRIP, grips[1])
        drifts = new(Unknown.DRIFT, 3 * state.view.observation.drifts)
        own = [new(kind, frame.counts[kind]) for kind in (Unknown.READING, Unknown.LOG_NOISE, Unknown.GRIP)]
        unknowns.append(
            np.concatenate([*common, cameras[frame.test], drifts, mishaps[frame.test], *own, ends[grips]])
        )
    return np.array(kinds), unknowns
