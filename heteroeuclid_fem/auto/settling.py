"""From rough regions to exact ones: merge laws and move interfaces in turn."""

from dataclasses import replace

import numpy as np

from heteroeuclid_fem.auto.interfaces import move_interfaces
from heteroeuclid_fem.auto.observation import BULK, INTERFACE
from heteroeuclid_fem.auto.pieces import same_partition, separate_pieces, without_specks
from heteroeuclid_fem.auto.survey import FITTING, Survey


def settle(survey: Survey) -> None:
    """Alternate between merging laws and moving interfaces, until no more laws merge."""
    while survey.merge(strictness=1):
        pass
    for attempt in range(4):
        _place_interfaces(survey)
        while _dissolve_specks(survey):
            _place_interfaces(survey)
        placed = survey.materials.labels
        separated = attempt == 0 and _separate_regions(survey)
        merged = survey.merge(strictness=4)
        if separated:
            while merged and survey.merge(strictness=4):
                pass
            merged = not same_partition(placed, survey.materials.labels)
        if not merged:
            return


def _separate_regions(survey: Survey) -> bool:
    count = survey.materials.count
    survey.materials = separate_pieces(survey.specimen.mesh, survey.materials)
    if survey.materials.count > count and survey.misfit_remains():
        survey.fit()
        survey.fit()
    return survey.materials.count > count


def _place_interfaces(survey: Survey) -> None:
    # Where the mesh may follow the interfaces, slack there would only hide a misplaced one.
    imaged = survey.specimen.experiment.imaged
    care = FITTING if imaged else replace(FITTING, interface_ratio=2.0)
    purity, reach = 0.0, 1
    survey.interfaces_wander = False
    # On a mesh the misfit may jump once, as the interfaces lose their slack.
    least_slack, first_jump, undo = np.inf, 0.0 if imaged else np.inf, survey.bookmark()
    for index in range(12 if imaged else 16):
        if survey.materials.count == 1:
            return
        survey.progress(f"Placing the interfaces of {survey.materials.count} materials")
        round_ = survey.round(care, keep_factors=True)
        if survey.materials.stiffness is None:
            round_.materials = replace(round_.materials, stiffness=round_.stiffness)
        survey.materials, moved = move_interfaces(round_, purity, reach)
        slack = survey.observations[0].levels.slack[BULK]
        jumped = slack > max((1.25 if imaged else 2.5) * least_slack, 0.008)
        if jumped and slack > 1.2 * first_jump:
            # Weak data let a region shrink and stiffen without end, and the misfit then grows.
            undo()
            survey.interfaces_wander = True
            break
        if jumped:
            first_jump = min(first_jump, slack)
        if slack < least_slack:
            least_slack, undo = slack, survey.bookmark()
        # Along a sharp corner, the right labels advance by a cell or two in each round.
        creeping = not imaged and survey.observations[0].levels.slack[INTERFACE] > 1.05 * slack
        if len(np.unique(survey.materials.labels)) < survey.materials.count:
            survey.materials = survey.materials.relabelled(survey.materials.labels)
        elif moved < (1e-9 if creeping else 0.001 if purity < 2 else 0.02):
            break
        travelling = moved > 0.04 and index < 7
        purity, reach = (0.0, 3) if travelling else (min(purity + 1, 2), 1)


def _dissolve_specks(survey: Survey) -> bool:
    """Gives each cell one law. Tells whether a thin material went, which leaves its cells to be placed."""
    if survey.materials.count == 1:
        return False
    placed = survey.materials.labels
    labels = without_specks(survey.specimen.mesh, placed, survey.specimen.margin)
    survey.materials = survey.materials.relabelled(labels)
    return bool((labels != placed).any())
