"""Find the materials' regions, from a few frames."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from heteroeuclid_fem.estimator.model.problem import Problem
from heteroeuclid_fem.estimator.model.state import Stage, State
from heteroeuclid_fem.estimator.search.dictionary import dictionary, including, shape_atoms
from heteroeuclid_fem.estimator.search.fibres import in_all_directions, with_fitted_fibres
from heteroeuclid_fem.estimator.search.frames import strongest_frames, with_gentler_frame, with_relaxed_frame
from heteroeuclid_fem.estimator.search.laws import best_weights
from heteroeuclid_fem.estimator.search.regions.cutting import cut_map
from heteroeuclid_fem.estimator.search.regions.kinks import patches
from heteroeuclid_fem.estimator.search.regions.merging import mergers
from heteroeuclid_fem.estimator.search.regions.morphing import follow_labels, laid_anew
from heteroeuclid_fem.estimator.search.regions.pieces import same_partition, separate_pieces, without_specks
from heteroeuclid_fem.estimator.search.regions.relabelling import moved_interfaces
from heteroeuclid_fem.estimator.search.regions.stiffness_map import mapped
from heteroeuclid_fem.estimator.search.stages import FIRST_MAP, PATCHES, REGIONS, RESIDUAL_MAP, SHAPED_MAP
from heteroeuclid_fem.estimator.solver.descent import accepted, descend, linearised, reweighed, stepped
from heteroeuclid_fem.estimator.solver.step import Move, Step
from heteroeuclid_fem.estimator.solver.system import System
from heteroeuclid_fem.support.arrays import Floats, Ints

_MOST_ROUNDS, _MOST_STEPS = 6, 12
_SETTLED = 6.0


@dataclass
class Search:
    problem: Problem
    residual_map: Floats | float = 0.0
    margins: list[float] = field(default_factory=list)

    def run(self, start: State) -> System:
        problem = self.problem
        state = self._cut(self._first_map(strongest_frames(problem, start)))
        state = replace(state, materials=including(state.materials, dictionary(problem.catalogue)))
        state = with_relaxed_frame(problem, with_gentler_frame(problem, state, start), start)
        fit = reweighed(System(problem, state))
        fit = self.settled(descend(fit, lambda system, _: best_weights(system), 1).system, 3, free=True)
        return self.improved(fit, [self._fibres, self._settle, self._remesh, self._pieces, self._residual])

    def given(self, start: State, labels: Ints) -> System:
        problem = self.problem
        state = strongest_frames(problem, start).entering(REGIONS)
        laws = np.tile(state.materials.coefficients, (labels.max() + 1, 1))
        state = replace(state, materials=state.materials.relabelled(labels, laws))
        fit = descend(System(problem, state), lambda system, _: best_weights(system), 5, _SETTLED).system
        return fit

    def improved(self, fit: System, proposers) -> System:
        for _ in range(_MOST_ROUNDS):
            changed = False
            for propose in proposers:
                for change, trial in propose(fit):
                    if better := accepted(fit, trial, change):
                        fit, changed = self.settled(better, _MOST_STEPS, free=True), changed or change != "settle"
                        break
                if changed and propose != proposers[0]:
                    break
            if not changed:
                break
        return fit

    def settled(self, fit: System, most: int, free: bool = False, bar: float | None = None) -> System:
        number = 0
        for _ in range(most):
            fit = reweighed(fit) if free else fit
            self.problem.progress(f"Placing {fit.state.materials.count} material(s)")
            fit = self._without_specks(fit)
            if merged := self._merged(fit):
                fit, number = merged, min(number, 1)
                continue
            step = Step(self._placed(fit, number))
            left = step.gain + max(step.variance_gain, 0)
            import os
            if os.environ.get("TRACE"): print(f"      foreseen {step.gain:.1f} + {step.variance_gain:.1f}")
            if left < _SETTLED or (bar is not None and fit.score - 3 * left > bar):
                break
            if (lower := stepped(fit, step, _SETTLED)) is None:
                break
            fit, number = lower, number + 1
        return fit

    def _placed(self, fit: System, number: int) -> Move:
        if self.problem.is_morphed or fit.state.materials.count == 1:
            return best_weights(fit)
        return moved_interfaces(fit, number)

    def _merged(self, fit: System) -> System | None:
        found = [merger for merger in mergers(fit) if merger.rise < 0]
        import os
        if os.environ.get("TRACE"): print("      mergers", [round(m.rise) for m in mergers(fit)])
        for merger in dict.fromkeys(found[-1:] + found[:1]):
            trial = linearised(self.problem, merger.state(fit))
            if trial:
                trial = descend(trial, lambda system, _: best_weights(system), 2, bar=fit.score).system
            if better := accepted(fit, trial, "merge"):
                return better
        return None

    def _without_specks(self, fit: System) -> System:
        state = fit.state
        labels = without_specks(state.body.mesh, state.materials.labels, self.problem.specimen.margin)
        if (labels == state.materials.labels).all():
            return fit
        return linearised(self.problem, self._laid(replace(state, materials=state.materials.relabelled(labels)))) or fit

    def _laid(self, state: State) -> State:
        return follow_labels(self.problem, state) if self.problem.is_morphed else state

    def _settle(self, fit: System):
        if not vars(self).get("_once"):
            self._once = True
            yield "settle", self.settled(fit, 1)

    def _fibres(self, fit: System) -> Iterator[tuple[str, System | None]]:
        if _misfit_remains(fit.state) and (state := with_fitted_fibres(fit)):
            trial = linearised(self.problem, state)
            yield "fibres", trial and self.settled(trial, 3, bar=fit.score)

    def _remesh(self, fit: System) -> Iterator[tuple[str, System | None]]:
        mesh = fit.state.body.mesh
        if self.problem.is_morphed and fit.state.materials.count > 1:
            first = self.problem.experiment.mesh
            if (mesh.sizes < 0.3 * first.sizes).mean() > 0.003:
                trial = linearised(self.problem, laid_anew(self.problem, fit.state))
                yield "new mesh", trial and self.settled(trial, 3, bar=fit.score)

    def _pieces(self, fit: System) -> Iterator[tuple[str, System | None]]:
        state = fit.state
        pieces = separate_pieces(state.body.mesh, state.materials)
        if pieces.count > state.materials.count and (trial := linearised(self.problem, replace(state, materials=pieces))):
            yield from self._split(fit, trial, "pieces")

    def _split(self, fit: System, trial: System, change: str) -> Iterator[tuple[str, System | None]]:
        found = [merger for merger in mergers(trial) if merger.rise < 0]
        import os
        if os.environ.get("TRACE"): print("      ", change, np.bincount(trial.state.materials.labels), [round(m.rise) for m in mergers(trial)])
        labels = trial.state.materials.labels
        if not same_partition(found[-1].groups[labels] if found else labels, fit.state.materials.labels):
            yield change, self.settled(trial, 5, bar=fit.score)

    def _residual(self, fit: System) -> Iterator[tuple[str, System | None]]:
        state, problem = fit.state, self.problem
        # A grading may be a weak interface in disguise, so the map starts from it and may sharpen it.
        graded = fit.blocks["grading"].log_stiffness(problem, state) * np.ones(len(state.materials.labels))
        blank = state.materials.with_blank_map()
        state = replace(state, materials=replace(blank, log_map=blank.log_map + graded[:, None]), values={})
        state = replace(state, amplitudes={**state.amplitudes, "grading": 0.0})
        if (system := linearised(problem, state.entering(RESIDUAL_MAP))) is None:
            return
        state = mapped(system, 4, 0.04).state
        self.residual_map = state.materials.log_map[:, 0] - graded
        cut = self._cut(state)
        if cut.materials.count > fit.state.materials.count:
            if trial := linearised(problem, replace(cut, weight=fit.state.weight)):
                trial = descend(trial, lambda system, _: best_weights(system), 1, bar=-np.inf).system if 0 else trial
                yield from self._split(fit, trial, "residual map")

    def _first_map(self, state: State) -> State:
        problem = self.problem

        def drawn(state: State, stage: Stage) -> System:
            system = System(problem, replace(state, materials=state.materials.with_blank_map()).entering(stage))
            return mapped(system, 10, 0.3)

        fit = drawn(state, FIRST_MAP)
        frame = fit.state.frames[0]
        if frame.discrepancy > 2 * FIRST_MAP.discrepancy_floor(frame):
            if cut := accepted(fit, self._along_kinks(state, fit.state.weight), "kinks"):
                return cut.state
        state = fit.state
        if frame.strain_noise + problem.usual_discrepancy > 0.015:
            state = replace(state, materials=including(state.materials, shape_atoms()), stage=SHAPED_MAP)
            state = mapped(System(problem, state), 5, 0.04).state
        return state

    def _along_kinks(self, state: State, weight: float) -> System | None:
        problem, body = self.problem, state.body
        labels = patches(body.mesh, np.hstack([body.cell_means(f.grad_u) / f.scale[:, None] for f in state.frames]))
        labels = without_specks(body.mesh, labels, problem.specimen.margin)
        materials = including(state.materials, in_all_directions(problem.catalogue))
        materials = materials.relabelled(labels, np.tile(materials.coefficients, (labels.max() + 1, 1)))
        if (system := linearised(problem, replace(state, materials=materials).entering(PATCHES))) is None:
            return None
        system = descend(system, lambda system, _: best_weights(system), 6, 10).system
        return (self._merged(system) or system).with_state(weight=weight)

    def _cut(self, state: State) -> State:
        if state.materials.log_map is None:
            return self._laid(replace(state, stage=REGIONS))
        materials = cut_map(state.body.mesh, state.materials, self.problem.specimen.margin, state.view.sd)
        return self._laid(replace(state, materials=materials, stage=REGIONS))


def _misfit_remains(state: State) -> bool:
    """Whether the discrepancy stands above the least that the search allows."""
    return any(frame.variances.discrepancy.max() > 1.5 * state.stage.discrepancy_floor(frame) for frame in state.frames)
