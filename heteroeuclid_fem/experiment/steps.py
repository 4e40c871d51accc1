"""Choose among the frames of a test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.experiment.experiment import Experiment
from heteroeuclid_fem.support.arrays import Floats
from heteroeuclid_fem.support.errors import InputError


def at_even_steps(load: Floats, count: int, needed: Sequence[int] = ()) -> list[int]:
    """The rising indices of the loads that lie nearest to `count` even steps up to the largest.

    The `needed` indices are always among them, each in place of its nearest step.
    """
    steps, left = (np.max(load) * np.arange(count, 0, -1) / count).tolist(), list(range(len(load)))
    for place in needed:
        steps.pop(int(np.abs(np.subtract(steps, load[place])).argmin()))
        left.remove(place)
    for step in steps[: len(left)]:
        left.pop(int(np.abs(load[left] - step).argmin()))
    return sorted(set(range(len(load))) - set(left))


def with_steps(experiment: Experiment, steps: Sequence[str] | None) -> Experiment:
    if steps is None:
        return experiment
    names = [frame.name for frame in experiment.frames]
    if not steps or set(steps) - set(names):
        raise InputError(f"cannot take the steps {list(steps)} from an experiment with {', '.join(names)}")
    frames = [frame for frame in experiment.frames if frame.name in steps]
    whole = [
        own for own in experiment.histories if {f.name for f in experiment.frames_of(own.test)} <= {*steps}
    ]
    # Tests that keep no frame are gone, and the others are counted anew.
    tests = {test: k for k, test in enumerate(sorted({frame.test for frame in frames}))}
    return replace(
        experiment,
        frames=tuple(replace(frame, test=tests[frame.test]) for frame in frames),
        sections=tuple(
            replace(own, test=tests[own.test]) for own in experiment.sections if own.test in tests
        ),
        logs=tuple(replace(log, test=tests[log.test]) for log in experiment.logs if log.test in tests),
        histories=tuple(replace(own, test=tests[own.test]) for own in whole),
        offsets=tuple(experiment.offsets[test] for test in tests if experiment.offsets),
    )
