"""Find the materials' regions, from the strongest frame of each test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heteroeuclid_fem.arrays import Ints
from heteroeuclid_fem.auto.materials import Materials, channels
from heteroeuclid_fem.auto.observation import ROUGH
from heteroeuclid_fem.auto.pieces import core_levels, cores
from heteroeuclid_fem.auto.plateaus import cut_at_plateaus
from heteroeuclid_fem.auto.settling import settle
from heteroeuclid_fem.auto.survey import FIRST_MAP, FITTING, MAPPING, Survey
from heteroeuclid_fem.auto.system import GRADING

_LEAST_GRADING = 0.01
_UNEXPLAINED = 0.01
_STEP_PER_ERROR = 5.0
_FAINT = 0.015
"""Noise in the strain, as a share of it, above which one frame is not enough."""


def find_regions(survey: Survey) -> None:
    survey.draw_map(FIRST_MAP, rounds=10, rounding=0.3, tolerance=0.4)
    mapped, imaged = survey.materials, survey.specimen.experiment.imaged
    survey.specimen.biased = False
    survey.materials = replace(survey.cut(), free=survey.flexible)
    if imaged or survey.observations[0].strain_noise > _FAINT:
        survey.add_gentler_frames()
    survey.fit()
    if imaged and survey.observations[0].model_error > ROUGH:
        undo = survey.bookmark()
        if _follow_map(survey, mapped):
            return
        undo()
    _refine(survey)
    _confirm_grading(survey)


def accept_regions(survey: Survey, labels: Ints) -> None:
    """Take the user's regions, and find only a first law for each."""
    laws = np.tile(survey.materials.coefficients, (labels.max() + 1, 1))
    survey.materials = replace(survey.materials.relabelled(labels, laws), free=laws[0] > 0)
    survey.specimen.biased = False
    for _ in range(6):
        survey.fit()
    survey.materials = replace(survey.materials, free=survey.flexible)
    if survey.specimen.experiment.imaged:
        survey.fit()
        survey.specimen.biased = survey.observations[0].model_error > ROUGH


def _follow_map(survey: Survey, mapped: Materials) -> bool:
    """Take the regions from the map, if even that leaves a large misfit: interfaces would follow it."""
    specimen = survey.specimen
    specimen.biased = True
    survey.materials = replace(mapped, free=survey.flexible)
    survey.draw_map(MAPPING, rounds=4, rounding=0.04, tolerance=0.03)
    # In a volume, the map has the freedom to take up most of the errors of DVC.
    if not specimen.by_dvc and survey.observations[0].model_error < 0.6 * ROUGH:
        specimen.biased = False
        return _take_as_graded(survey)
    survey.residual_map = survey.materials.log_map[:, 0]
    floor = 0.6 if specimen.by_dvc else 0.25
    least_step = float(np.clip(_STEP_PER_ERROR * survey.observations[0].model_error, floor, 0.7))
    survey.materials = cut_at_plateaus(specimen, survey.materials, least_step)
    labels = survey.materials.labels
    levels = core_levels(specimen.mesh, labels, survey.residual_map)
    survey.residual_map = survey.residual_map - levels[labels]
    core = cores(specimen.mesh, labels)
    grading = np.linalg.lstsq(specimen.modes[core], survey.residual_map[core])[0]
    if (smooth := specimen.modes @ grading)[core].std() > 0.45 * least_step:
        survey.residual_map = survey.residual_map - smooth
        blur = survey.materials.log_map - (smooth * ~core)[:, None]
        survey.materials = replace(survey.materials, log_map=blur, grading=grading)
    survey.fit()
    return True


def _take_as_graded(survey: Survey) -> bool:
    """If the map is smooth, the misfit came from cutting it."""
    modes, log_map = survey.specimen.modes, survey.materials.log_map
    grading = np.linalg.lstsq(modes, log_map[:, 0] - log_map[:, 0].mean())[0]
    rest = log_map - (modes @ grading)[:, None]
    if rest[:, 0].std() > 0.15 * log_map[:, 0].std():
        return False
    laws = survey.materials.coefficients * np.exp(np.median(rest, axis=0))[channels(survey.materials.library)]
    survey.materials = replace(survey.materials.without_map(), coefficients=laws, grading=grading)
    survey.residual_map = rest[:, 0]
    survey.fit()
    return True


def _refine(survey: Survey) -> None:
    for _ in range(3):
        settle(survey)
        if survey.misfit_remains() and survey.add_gentler_frames():
            survey.fit()
            settle(survey)
        if not _look_at_gentler_frame(survey) and not _look_for_more(survey):
            return
    settle(survey)


def _look_for_more(survey: Survey) -> bool:
    """Map what the materials leave unexplained, and keep the new laws that it shows, if any."""
    settled, undo = survey.materials, survey.bookmark()
    # A grading may be a weak interface in disguise, so the map starts from it and may sharpen it.
    graded, imaged = survey.specimen.log_grading(settled), survey.specimen.experiment.imaged
    survey.materials = replace(settled, log_map=settled.log_map + graded[:, None], grading=np.zeros(0))
    rounds = 4 if survey.misfit_remains(in_bulk=imaged) else 1 + imaged
    survey.draw_map(MAPPING, rounds, rounding=0.04, tolerance=0.03)
    survey.residual_map = survey.materials.log_map[:, 0] - graded
    return _cut_new_laws(survey, settled.count, undo)


def _look_at_gentler_frame(survey: Survey) -> bool:
    """Two laws that are equally stiff in the strongest frame leave a misfit, but no jump in its map."""
    if len(survey.observations) == 1 or survey.observations[0].model_error < _UNEXPLAINED:
        return False
    settled, undo, observations = survey.materials, survey.bookmark(), survey.observations
    survey.observations = observations[-1:]
    survey.materials = replace(settled, free=np.zeros_like(settled.free), grading=np.zeros(0))
    survey.draw_map(MAPPING, rounds=4, rounding=0.1, tolerance=0.03)
    survey.observations, survey.materials = observations, replace(survey.materials, free=settled.free)
    return _cut_new_laws(survey, settled.count, undo)


def _cut_new_laws(survey: Survey, known: int, undo: Callable[[], None]) -> bool:
    survey.materials = survey.cut()
    if survey.materials.count > known:
        survey.fit()
        survey.merge(strictness=2)
    if survey.materials.count > known:
        return True
    undo()
    return False


def _confirm_grading(survey: Survey) -> None:
    """Keep a grading only if it explains far more than it leaves: part of any misfit is smooth."""
    if not survey.materials.grading.any():
        survey.materials = replace(survey.materials, grading=np.zeros(0))
        return
    round_ = survey.round(FITTING)
    graded, even = (
        laws.at(laws.non_negative_minimum())
        for laws in (round_.system.laws, round_.system.without(GRADING).laws)
    )
    log_grading = survey.specimen.log_grading(survey.materials)
    if even - graded < 100 + 4 * round_.slack_freedom.sum() or log_grading.std() < _LEAST_GRADING:
        survey.residual_map = survey.residual_map + log_grading
        survey.materials = replace(survey.materials, grading=np.zeros(0))
        survey.fit()
