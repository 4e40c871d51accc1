"""Find the materials' regions from a few frames: one loop accepts any proposal that lowers the score."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.estimator.model.blocks.grading import Grading
from heteroeuclid_fem.estimator.model.blocks.regions import MATERIAL_PRICE
from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import SWELLING, State
from heteroeuclid_fem.estimator.search.dictionary import dictionary, including
from heteroeuclid_fem.estimator.search.fibres import in_all_directions, with_fitted_fibres
from heteroeuclid_fem.estimator.search.frames import strongest_frames, with_gentler_frame, with_relaxed_frame
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cutting import cut_at_contrast
from heteroeuclid_fem.estimator.search.regions.merging import mergers
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels, relaxed
from heteroeuclid_fem.estimator.search.regions.pieces import same_partition, separate_pieces
from heteroeuclid_fem.estimator.search.regions.relabelling import moved_interfaces
from heteroeuclid_fem.estimator.search.regions.resolution import resolution
from heteroeuclid_fem.estimator.search.regions.settling import settled
from heteroeuclid_fem.estimator.search.regions.starts import (
    cut,
    first_map,
    first_regions,
    given_regions,
    shaped_map,
)
from heteroeuclid_fem.estimator.search.regions.stiffness_map import mapped
from heteroeuclid_fem.estimator.search.stages import (
    LAWLESS_MAP,
    LAWLESS_REGIONS,
    REGIONS,
    RELABELLING,
    RESIDUAL_MAP,
)
from heteroeuclid_fem.estimator.solver.descent import accepted, descend, linearised
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.estimator.solver.variances import is_at_bound
from heteroeuclid_fem.experiment.experiment import Model
from heteroeuclid_fem.experiment.resolution import LARGE_REGION, STRONG_CONTRAST
from heteroeuclid_fem.support.arrays import Floats, Ints
from heteroeuclid_fem.support.progress import Milestone

_MOST_CHANGES, _MOST_STEPS, _TRIAL_STEPS = 6, 12, 5
_FLAT, _MANY_FLAT = 0.3, 0.003
"""A cell's size beside its first one, and the share of such cells at which they hold an interface back."""


@dataclass(frozen=True, eq=False)
class Rival:
    """A segmentation with another number of materials."""

    labels: Ints
    margin: float
    """By which its score is higher."""


def _without_grading(state: State) -> dict[str, Floats]:
    return {name: values for name, values in state.values.items() if name != Grading.name}


def _is_even_volume(problem: Problem, with_map: State) -> bool:
    """Whether the map of a measured volume stays within what the test resolves.

    Its cells outnumber their equations, so a stiff bulk lets small errors of their volumes balance any
    forces. The score cannot tell such a material from a region whose errors are larger.
    """
    if not (problem.experiment.imaged and problem.experiment.model is Model.SOLID):
        return False
    assert with_map.materials.log_map is not None
    levels = with_map.materials.log_map[:, 0]
    large, any_size = np.exp(np.quantile(np.abs(levels - np.median(levels)), [1 - LARGE_REGION, 1]))
    return bool(any_size < STRONG_CONTRAST and large < resolution(System(problem, with_map)).contrast)


class Search:
    def __init__(self, problem: Problem, start: State, regions: Ints | None) -> None:
        """`regions` are the user's, if any."""
        self._problem, self._start, strongest = problem, start, strongest_frames(problem, start)
        self.residual_map: Floats | float = 0.0
        """The log of each cell's stiffness over that of its material."""
        self.rivals: list[Rival] = []
        self.is_lost = False
        """No regions explain the data, so there are only those that stand out in the map."""
        self._relabelled = False
        if regions is not None:
            self.fit = self._begun(given_regions(problem, strongest, regions), 3)
            return
        with_map = shaped_map(problem, first_map(problem, strongest))
        if _is_even_volume(problem, with_map):
            materials = with_map.materials
            self.residual_map = materials.log_map[:, 0]  # type: ignore[index]
            self.fit = self._begun(
                replace(with_map, materials=materials.relabelled(materials.labels), stage=REGIONS), 3
            )
            return
        self.fit = self._begun(first_regions(problem, start, strongest, with_map), 1)
        self._improve()
        frame = self.fit.state.frames[0]
        if is_at_bound(frame.discrepancy, frame):
            # With ρ at its bound, the errors are not those that the score assumes, and it compares nothing.
            materials = first_map(problem, strongest, LAWLESS_MAP).materials
            assert materials.log_map is not None
            self.is_lost, self.rivals, self.residual_map = True, [], materials.log_map[:, 0]
            materials = cut_at_contrast(strongest.body.mesh, materials, problem.specimen.margin)
            self.fit = self._begun(replace(strongest, materials=materials, stage=LAWLESS_REGIONS), 5)

    def _begun(self, state: State, steps: int) -> System:
        problem, start = self._problem, self._start
        state = replace(state, materials=including(state.materials, dictionary(problem.catalogue)))
        state = with_relaxed_frame(problem, with_gentler_frame(problem, state, start), start)
        return descend(System(problem, state), best_weights, steps).system

    def _improve(self) -> None:
        self._problem.progress(Milestone("Improving the regions", 0.35))
        if self.fit.state.materials.directions:
            # Interfaces cannot be placed between laws whose fibres are only roughly known.
            self.fit = settled(self.fit, 2)
            self._accepts(self._fibres)
        self.fit = settled(self.fit, _MOST_STEPS)
        proposers = [self._relabelling, self._merger, self._pieces, self._residual_map, self._fibres]
        for _ in range(_MOST_CHANGES):
            self.rivals = []
            if (proposer := next(filter(self._accepts, proposers), None)) is None:
                break
            if self.fit.state.materials.directions and proposer != self._fibres:
                self._accepts(self._fibres)
            self._relabelled &= proposer == self._relabelling
            self.fit = settled(self.fit, _MOST_STEPS)

    def _accepts(self, propose: Callable[[], System | None]) -> bool:
        if (trial := propose()) is None:
            return False
        trial = settled(trial, _TRIAL_STEPS, bar=self.fit.score)
        if better := accepted(self.fit, trial, propose.__name__.replace("_", " ").strip()):
            self.fit = better
        elif trial.state.materials.count != self.fit.state.materials.count:
            self.rivals.append(Rival(trial.state.materials.labels, trial.score - self.fit.score))
        return better is not None

    @property
    def _is_explained(self) -> bool:
        """Whether ρ is at its floor everywhere."""
        state = self.fit.state
        return all(
            f.variances.discrepancy[:SWELLING].max() < 1.5 * state.stage.discrepancy_floor(f)
            for f in state.frames
        )

    def _fibres(self) -> System | None:
        if self._is_explained:
            return None
        return linearised(self._problem, fibred) if (fibred := with_fitted_fibres(self.fit)) else None

    def _relabelling(self) -> System | None:
        """A mesh that moves cannot cut off a tail, or give a patch to another material. Mixed cells can."""
        problem, state = self._problem, self.fit.state
        flat = np.mean(state.body.mesh.sizes < _FLAT * problem.experiment.mesh.sizes) > _MANY_FLAT
        if not problem.is_morphed or self._relabelled or not (flat or state.materials.directions):
            return None
        self._relabelled = True
        if state.materials.count == 1:
            return None
        if (system := linearised(problem, replace(relaxed(problem, state), stage=RELABELLING))) is None:
            return None
        state = descend(system, lambda system: moved_interfaces(system, 0), 4).system.state
        state = replace(
            state,
            materials=state.materials.relabelled(state.materials.labels),
            stage=REGIONS,
            weight=self.fit.state.weight,
        )
        return linearised(problem, follow_labels(problem, state))

    def _merger(self) -> System | None:
        """The linearised score overstates what one costs, since the variances and the interfaces would
        follow."""
        close = [merger for merger in mergers(self.fit)[:1] if merger.rise < 5 * MATERIAL_PRICE]
        return linearised(self._problem, close[0].state(self.fit)) if close else None

    def _pieces(self) -> System | None:
        state = self.fit.state
        return self._split(replace(state, materials=separate_pieces(state.body.mesh, state.materials)))

    def _residual_map(self) -> System | None:
        problem, state = self._problem, self.fit.state
        # A grading may be a weak interface in disguise, so the map starts from it and may sharpen it.
        graded = Grading.log_stiffness(problem, state) + np.zeros(len(state.materials.labels))
        materials = state.materials.with_blank_map(graded)
        state = replace(
            state,
            materials=materials,
            values=_without_grading(state),
            amplitudes={**state.amplitudes, Grading.name: 0.0},
        )
        state = state.entering(RESIDUAL_MAP)
        # One map serves all frames, and could not show a region that differs only at the end of a hold.
        late = [f for f in state.frames if f.relaxed and f.discrepancy > 3 * state.frames[0].discrepancy]
        if (system := linearised(problem, state.with_frames(late or state.frames))) is None:
            return None
        found = mapped(system, 4, 0.04, np.inf if self._is_explained else 0.05)
        state = replace(state, materials=found.materials) if late else found
        assert state.materials.log_map is not None
        self.residual_map = state.materials.log_map[:, 0] - graded
        state = replace(cut(problem, state), weight=self.fit.state.weight)
        if state.materials.directions:
            state = replace(state, materials=including(state.materials, in_all_directions(problem.catalogue)))
        return self._split(state)

    def _split(self, state: State) -> System | None:
        """None where its new laws would all be merged again."""
        known = self.fit.state.materials
        if state.materials.count <= known.count or (trial := linearised(self._problem, state)) is None:
            return None
        labels, found = state.materials.labels, [merger for merger in mergers(trial) if merger.rise < 0]
        if not found or not same_partition(found[-1].groups[labels], known.labels):
            return trial
        self.rivals.append(Rival(found[-2].groups[labels] if len(found) > 1 else labels, -found[-1].rise))
        return None
