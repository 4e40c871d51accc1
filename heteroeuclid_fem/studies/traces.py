"""The lines and the points of a study's charts, which are stored with it."""

from collections.abc import Iterator

import numpy as np

from heteroeuclid_fem.fem.standard_tests import standard_test
from heteroeuclid_fem.laws.modes import MODES
from heteroeuclid_fem.result.advice import stretch_like
from heteroeuclid_fem.result.curves import bands
from heteroeuclid_fem.result.study import Trace
from heteroeuclid_fem.studies import loadings
from heteroeuclid_fem.studies.material import MaterialPosterior
from heteroeuclid_fem.studies.sources import CurveSource, FieldSource
from heteroeuclid_fem.support.arrays import Floats

_EVERY, _POINTS = 8, 25


def traces_of(material: MaterialPosterior) -> Iterator[Trace]:
    name, fit, draws = material.name, material.fit, material.draws[::_EVERY]
    curves = [source for source in fit.sources if isinstance(source, CurveSource)]
    for mode in MODES:
        measured = [source.curve.stretches[:, 0] for source in curves if source.curve.mode == mode]
        ends = np.concatenate([[1, stretch_like(material.seen, mode)], *measured])
        stretches = np.geomspace(ends.min(), ends.max(), _POINTS)
        band = bands(standard_test(draws, mode, stretches, fit.is_incompressible).stress)
        yield Trace("law", name, name, mode, _listed(stretches), (), tuple(map(_listed, band)))
        for field in (source for source in fit.sources if isinstance(source, FieldSource)):
            stretches = np.geomspace(1, stretch_like(field.seen, mode), _POINTS // 2)
            (stress,) = standard_test(field.law[None], mode, stretches, field.is_incompressible).stress
            yield Trace("specimen", field.label, name, mode, _listed(stretches), _listed(stress))
    for source in curves:
        curve, band = source.curve, bands(source.predicted(draws))
        # A gap parts the paths of a biaxial table, and a slack strip follows no law.
        gaps = np.flatnonzero(np.diff(loadings.runs_of(curve))) + 1
        band[:, :, loadings.is_slack(curve)] = np.nan
        for axis, along in enumerate(curve.stretches.T):
            stretches, stresses, *rows = np.insert(
                np.vstack([along, curve.stresses[:, axis], band[axis]]), gaps, np.nan, 1
            )
            label = curve.label + f", along {'xy'[axis]}" * (curve.mode == "biaxial")
            times = _listed(curve.times) if curve.times is not None and draws.library.times else ()
            yield Trace(
                "curve",
                label,
                name,
                curve.mode,
                _listed(stretches),
                _listed(stresses),
                tuple(map(_listed, rows)),
                times,
            )


def _listed(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.6g}") for value in values)
