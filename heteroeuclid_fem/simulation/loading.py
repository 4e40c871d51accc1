"""Grips on a specimen's edges, and how they move."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.mesh import Mesh
from heteroeuclid_fem.simulation.tables import CaseTable, Number, Positive
from heteroeuclid_fem.support.arrays import Bools, Floats, Ints
from heteroeuclid_fem.support.errors import InputError

MOST_STEPS = 1000
_TIME_STEPS = 40
_TINE_DEPTH, _RAKE_WIDTH, _TINE_RADIUS = 0.1, 0.6, 0.015
"""As shares of the specimen's size: from the edge to the tines, from the first to the last, and of each."""


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class Load(CaseTable):
    """The two edges normal to `axis`. The lower one stays, and the upper one moves."""

    axis: Literal["x", "y", "z"]
    grip: Literal["roller", "clamped", "rakes"] = "roller"
    tines: int = Field(default=5, ge=2, le=20)
    """Of each rake."""
    stretch: Annotated[tuple[Positive, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    """At the last step, or one for each step."""
    travel: Annotated[tuple[Number, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    """The same in mm."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        self._one_of("stretch", "travel")
        return self

    @property
    def values(self) -> tuple[float, ...]:
        return self.stretch or self.travel or ()

    def travels(self, length: float, steps: int) -> Floats:
        given = (np.array(self.stretch) - 1) * length if self.stretch else np.array(self.travel)
        if given.min() <= -length:
            raise InputError(f"a travel of {given.min():g} mm passes the other grip, {length:g} mm away")
        return given if len(given) > 1 else given[0] * np.arange(1, steps + 1) / steps


class Loading(CaseTable):
    load: Annotated[tuple[Load, ...], Field(min_length=1), BeforeValidator(_listed)]
    steps: int | None = Field(default=None, ge=1, le=MOST_STEPS)
    times: Annotated[tuple[Positive, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    """In s: when the grips reach each of their values. Between them they move at a steady speed."""
    time_step: Positive | None = None

    @property
    def step_count(self) -> int:
        """Of the values that each load has."""
        return len(self.times or ()) or self.steps or max(len(load.values) for load in self.load)

    @property
    def solved_steps(self) -> int:
        return self.step_count if self.times is None else int(self._counts.sum())

    @property
    def moments(self) -> Floats | None:
        """The times of all steps that are solved."""
        if self.times is None:
            return None
        spans = zip((0.0, *self.times), self.times, self._counts, strict=False)
        return np.concatenate([np.linspace(start, end, int(count) + 1)[1:] for start, end, count in spans])

    @property
    def _counts(self) -> Floats:
        assert self.times is not None
        longest = self.time_step or self.times[-1] / (self.steps or _TIME_STEPS)
        return np.ceil(np.diff(self.times, prepend=0.0) / longest * (1 - 1e-9))

    @model_validator(mode="after")
    def _rising_times(self) -> Self:
        if self.time_step and (self.times is None or self.steps):
            raise ValueError("time_step goes with times, in place of steps")
        for number, (before, time) in enumerate(pairwise(self.times or ()), start=2):
            if time <= before:
                raise ValueError(f"the times must rise, but time {number} is {time:g} s, after {before:g} s")
        if self.times and self._counts.sum() > MOST_STEPS:
            raise ValueError(f"the times make more than the limit of {MOST_STEPS} steps")
        return self

    @model_validator(mode="after")
    def _matching_loads(self) -> Self:
        if len({load.axis for load in self.load}) < len(self.load):
            raise ValueError("two loads have the same axis")
        if self.step_count > MOST_STEPS:
            raise ValueError(f"there are more than the limit of {MOST_STEPS} steps")
        for load in self.load:
            if len(load.values) not in (1, self.step_count):
                count = len(load.values)
                raise ValueError(f"the load along {load.axis} has {count} values for {self.step_count} steps")
        return self


@dataclass(frozen=True, eq=False)
class PlacedGrips:
    codes: Ints
    """Nodes × components. Each load's lower and upper normal forces come first, then the clamps' others."""
    steps: list[Floats]
    """For each step, nodes × components: where the held components go."""


def straight_ends(mesh: Mesh, axis: int) -> tuple[Bools, Bools]:
    """The nodes at the lowest and at the highest place along an axis."""
    place, reach = mesh.points[:, axis], 1e-3 * mesh.spacing
    return place <= place.min() + reach, place >= place.max() - reach


def _tines(mesh: Mesh, axis: int, count: int) -> tuple[Bools, Bools]:
    """The nodes that the low and the high rake hold. Each tine has three at least."""
    if mesh.points.shape[1] != 2:
        raise InputError('rakes need model = "plate" or "plane_stress"')
    shares = (mesh.points - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0)
    across = shares[:, [1 - axis]] - 0.5 - _RAKE_WIDTH * np.linspace(-0.5, 0.5, count)
    low, high = (np.hypot(shares[:, [axis]] - depth, across) for depth in (_TINE_DEPTH, 1 - _TINE_DEPTH))

    def held(distances: Floats) -> Bools:
        return (distances <= np.sort(distances, axis=0)[2].clip(min=_TINE_RADIUS)).any(axis=1)

    return held(low), held(high)


def place_grips(
    loading: Loading,
    mesh: Mesh,
    model: Model,
    ends: Callable[[Mesh, int], tuple[Bools, Bools]] = straight_ends,
) -> PlacedGrips:
    count, dimension = mesh.points.shape
    travels = np.zeros((loading.step_count, model.components))
    edges: list[tuple[Load, int, int, Bools]] = []
    for load in sorted(loading.load, key=lambda load: load.axis):
        axis = "xyz".index(load.axis)
        if axis >= dimension:
            raise InputError('a load along z needs model = "wedge" or "solid"')
        place = mesh.points[:, axis]
        raked = load.grip == "rakes"
        length = float(np.ptp(place)) * (1 - 2 * _TINE_DEPTH * raked)
        travels[:, axis] = load.travels(length, loading.step_count)
        for side, nodes in enumerate(_tines(mesh, axis, load.tines) if raked else ends(mesh, axis)):
            if nodes.sum() < dimension:
                extreme = place.max() if side else place.min()
                raise InputError(f"the specimen has no straight edge to grip at {load.axis} = {extreme:g}")
            edges.append((load, axis, side, nodes))
    if not travels.any():
        raise InputError("no grip moves")
    if (moments := loading.moments) is not None:
        knots = (0.0, *(loading.times or ()))
        travels = np.column_stack([np.interp(moments, knots, np.append(0.0, own)) for own in travels.T])

    codes = np.zeros((count, model.components), dtype=int)
    shares = np.zeros(codes.shape)
    for _, axis, side, nodes in edges:
        codes[nodes, axis], shares[nodes, axis] = codes.max() + 1, side
    for load, axis, _, nodes in edges:
        for other in range(model.components) if load.grip == "clamped" else ():
            if other != axis:
                if codes[nodes, other].any():
                    raise InputError(
                        f"the clamp along {load.axis} meets another grip at a corner, which cannot follow "
                        "both; use rollers, or a cruciform outline"
                    )
                # A clamp follows the middle of the specimen, as on a symmetric biaxial machine.
                codes[nodes, other], shares[nodes, other] = codes.max() + 1, 0.5
    return PlacedGrips(codes, [shares * travel for travel in travels])


def grip_forces(codes: Ints, nodal_forces: Floats) -> Floats:
    """The sum of the forces with each positive code."""
    return np.bincount(np.maximum(codes, 0).ravel(), nodal_forces.ravel())[1:]
