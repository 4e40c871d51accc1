"""What the fitted frames have been through. It comes from the data, and stays fixed during the fit.

The stress at any moment is close to a sum of those in the fitted frames. So for branch i in frame k,

    Hᵢ = direct[i, k] S̄(the frame's gradient) + Σⱼ weights[i, k, j] S̄(fields[j])

The first part holds all of the history that is proportional to the frame. A correction of the frame then
counts for its past too, and the frames can be corrected one by one.
"""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.experiment.history import History
from heteroeuclid_fem.laws.relaxation import round_times
from heteroeuclid_fem.support.arrays import Floats, Ints

_MOST_TIMES, _FASTEST, _SLOWEST = 9, 0.4, 0.5
"""The fastest time is this share of that between two frames, since a ramp still shows it as a drag; and the
slowest this share of the test's length."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A few points of one material, which give its part in the forces by virtual work."""

    points: Ints
    virtual: Floats
    """Points × components × loads, with the points' weights."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Of one test."""

    history: History
    frames: list[int]
    """The experiment's frames that belong to it."""
    codes: Ints
    """The columns of its forces that say something of their own."""
    rows: Ints
    """The moments between the fitted frames whose forces are fitted."""
    kernels: Floats
    """Branches × moments × moments, from `laws.relaxation.convolution`."""
    samples: list[Sample]


@dataclass(frozen=True, eq=False)
class Past:
    times: tuple[float, ...]
    fields: list[Floats]
    """For each of the experiment's frames: its gradient at every point."""
    direct: Floats
    weights: Floats
    timelines: list[Timeline]

    def merged(self, kept: int, lost: int) -> "Past":
        """Once one material has taken the other's cells."""
        timelines = []
        for timeline in self.timelines:
            samples, (first, second) = list(timeline.samples), (timeline.samples[k] for k in (kept, lost))
            samples[kept] = Sample(
                np.append(first.points, second.points), np.vstack([first.virtual, second.virtual])
            )
            timelines.append(replace(timeline, samples=samples[:lost] + samples[lost + 1 :]))
        return replace(self, timelines=timelines)


def visible_times(experiment: Experiment) -> tuple[float, ...]:
    """Those that branches may have. None unless every test has a history."""
    histories = experiment.histories
    if len(histories) <= max(frame.test for frame in experiment.frames):
        return ()
    shortest = min(np.quantile(np.diff(own.moments[np.append(0, own.filmed)]), 0.2) for own in histories)
    longest = _SLOWEST * max(own.moments[-1] for own in histories)
    # A log that is followed between sparse frames shows faster branches than they do.
    shortest = min(shortest, *(2 * np.quantile(np.diff(own.moments), 0.1) for own in histories))
    return round_times(min(_FASTEST * shortest, longest / 3), longest, _MOST_TIMES)
