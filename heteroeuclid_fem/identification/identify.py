"""The main job: from measurements and options to a result."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from heteroeuclid_fem.experiment.accuracy import WORST_PERCENT
from heteroeuclid_fem.experiment.elements import MAX_DEGREE, is_degree
from heteroeuclid_fem.experiment.experiment import Experiment, Model, Quadrature
from heteroeuclid_fem.laws.library import Library, choose_library
from heteroeuclid_fem.paper.settings import PaperSettings
from heteroeuclid_fem.preparation.reading import Source, listed, read_tests
from heteroeuclid_fem.support.errors import InputError
from heteroeuclid_fem.support.progress import Progress, silent
from heteroeuclid_fem.support.threads import one_blas_thread

if TYPE_CHECKING:
    from heteroeuclid_fem.identification.result import Result


def identify(
    source: Source | Sequence[Source],
    *,
    method: Literal["auto", "paper"] = "auto",
    library: Literal["basic", "full"] | None = None,
    features: Sequence[str] | None = None,
    fibre_angles: Sequence[float] = (),
    steps: Sequence[str | int] | None = None,
    seed: int = 0,
    regions: ArrayLike | PathLike[str] | None = None,
    load_cell_accuracy: float | None = None,
    quadrature: Quadrature | None = None,
    paper_settings: PaperSettings | None = None,
    progress: Progress = silent,
    before_fit: Callable[[Experiment], None] | None = None,
) -> "Result":
    """Find the materials of a specimen and the law of each. No option is needed for a good result.

    Args:
        source: A data set folder, an experiment.toml or an `Experiment`; or several tests of one specimen.
        method: `auto`, or the published pipeline, which `paper_settings` tunes.
        library: Keeps the laws to the paper's small or large set of terms. By default any form is considered.
        features: Keeps them to these terms instead.
        fibre_angles: In degrees from x, where they are known. A `library` has fibres only with these.
        steps: The names of the steps or frames to use; by default, all steps of a data set, and the
            frames that `max_frames` chooses.
        regions: A whole number for each cell, or a table that holds them, where the regions are known.
        load_cell_accuracy: The standard deviation of the force's scale, in percent. It overrides that of the
            test's `[accuracy]`.
        quadrature: For linear wedges `c3d6`, which is two points, or `full`, which is six; or the degree of
            DOLFINx's rule. By default it is the experiment's, which for a data set is `c3d6`.
        seed: Of the samplers. The same seed gives the same result.
        paper_settings: For `method="paper"`; by default, the published ones.
        progress: Is told in a few words what is being done.
        before_fit: Is given the experiment as soon as it has been read, with its findings.

    Raises:
        InputError: The input or an option is refused.
        ComputationError: The input is valid, and the fit failed.
    """
    _check_options(method, seed, load_cell_accuracy, quadrature, paper_settings)
    names = None if features is None else listed(features)
    terms = choose_library(library or "basic", names, fibre_angles)
    chosen_steps = None if steps is None else listed(steps)
    sources = [source] if isinstance(source, Experiment | str | PathLike) else list(source)
    progress("Reading")
    experiment = read_tests(sources, chosen_steps, progress)
    experiment = replace(experiment, quadrature=quadrature or experiment.quadrature)
    terms = _identifiable(terms, experiment)
    if before_fit:
        before_fit(experiment)
    from heteroeuclid_fem.preparation.given_regions import given_regions
    from heteroeuclid_fem.preparation.specimen import prepare_specimen
    from heteroeuclid_fem.preparation.timed import on_first_loading

    specimen = prepare_specimen(experiment) if method == "auto" else None
    known = None
    if regions is not None:
        known = given_regions(regions, specimen.as_given if specimen else experiment, experiment)
    terms = replace(terms, fibre_angles=experiment.placement.mesh_angles(terms.fibre_angles))

    progress("Loading DOLFINx")
    from heteroeuclid_fem.identification.result import Result
    from heteroeuclid_fem.result.build import build_record

    shared: dict[str, Any] = {"seed": seed, "regions": known, "progress": progress}
    if specimen is None:
        from heteroeuclid_fem.paper.method import identify_paper

        paper_settings = paper_settings or PaperSettings()
        estimate = identify_paper(on_first_loading(experiment), terms, settings=paper_settings, **shared)
    else:
        from heteroeuclid_fem.estimator.pipeline import identify_auto

        with one_blas_thread():
            estimate = identify_auto(specimen, terms, library is not None or names is not None, **shared)
    progress("Summarising")
    options = {
        "source": [_describe(item) for item in sources],
        "method": method,
        "library": library,
        "features": names,
        "fibre_angles": [float(angle) for angle in fibre_angles],
        "steps": chosen_steps,
        "seed": int(seed),
        "regions": None if regions is None else _describe(regions),
        "load_cell_accuracy": None if load_cell_accuracy is None else float(load_cell_accuracy),
        "quadrature": experiment.quadrature,
        "paper_settings": paper_settings and asdict(paper_settings),
    }
    return Result.of(build_record(estimate, options))


def _check_options(
    method: str,
    seed: int,
    load_cell_accuracy: float | None,
    quadrature: Quadrature | None,
    paper_settings: PaperSettings | None,
) -> None:
    if method not in ("auto", "paper"):
        raise InputError(f"unknown method {method!r}; choose auto or paper")
    if quadrature not in (None, "c3d6", "full") and not is_degree(quadrature):
        raise InputError(
            f"unknown quadrature {quadrature!r}; choose c3d6, full or a degree up to {MAX_DEGREE}"
        )
    if paper_settings is not None and method != "paper":
        raise InputError("the paper's settings apply only to its method (--method paper)")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed}")
    if load_cell_accuracy is not None and not 0 <= load_cell_accuracy <= WORST_PERCENT:
        raise InputError(
            f"the load cell's accuracy must be from 0 to {WORST_PERCENT:g} %, not {load_cell_accuracy}"
        )


def _identifiable(library: Library, experiment: Experiment) -> Library:
    if experiment.model is not Model.PLANE_STRESS:
        return library
    if all(term.kind == "volumetric" for term in library.terms):
        raise InputError(f"{experiment.source}: is incompressible, so it needs an isochoric term")
    return library.isochoric()


def _describe(given: object) -> str:
    return fspath(given) if isinstance(given, str | PathLike) else "(given in Python)"
