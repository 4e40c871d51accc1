"""The benchmark's table: what is tried, and what counts as a success."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

from benchmarks.accuracy import judges, law_judges
from benchmarks.accuracy.judges import within
from benchmarks.accuracy.trials import Trial


@dataclass(frozen=True)
class Row:
    case: str
    target: str
    judge: judges.Judge
    trials: list[Trial]


def _seeds(specimen: str, count: int) -> list[Trial]:
    return [Trial(specimen, seed=seed) for seed in range(count)]


def _real(*names: str) -> list[Trial]:
    return [Trial(name, noise=0) for name in names]


_CROSS, _SPLIT, _MULTI = Trial("calculix/cross", "6"), Trial("calculix/split"), Trial("calculix/multi")
_THREE = [replace(_CROSS, steps="2,4,6"), _SPLIT, _MULTI]
_CHANGES = {"larger_forces": 1e3, "larger_lengths": 1e-6, "renumbered": 1.0, "moved_rigidly": 1.0}
_SOFT = "polyjet/Soft_Homo"
_REAL = _real("iisc_disc", "tango/holes", "tango/rigid_discs", _SOFT)
_REAL += _real("polyjet/Stiff3_Homo", "polyjet/Stiff3_Hetero", "polyjet/Stiff4_Hetero")
_UPSETS: list[dict[str, Any]] = [{}, {"change": "half"}, {"noise": 0.002}]
_INSERTS = _real("filmed/insert", "filmed/insert_dense")
_EXPONENTS = -2.0, 1.5, 3.0, 4.0, 6.0

ROWS = {
    "cross": Row(
        "CalculiX cross, last step",
        "0.5 %; 0.1 % of the cells",
        within(error=0.005, wrong_cells=0.001),
        [_CROSS],
    ),
    "three-steps": Row(
        "CalculiX split and multi, three steps",
        "1 %; false terms 0.5 %; 0.1 % of the cells",
        within(error=0.01, false_energy=0.005, wrong_cells=0.001),
        [_SPLIT, _MULTI],
    ),
    "last-step": Row(
        "The same, last step",
        "2 %; false terms 0.5 %; 0.1 % of the cells",
        within(error=0.02, false_energy=0.005, wrong_cells=0.001),
        [replace(trial, steps="6") for trial in (_SPLIT, _MULTI)],
    ),
    "no-noise": Row(
        "All three, no noise", "1 %", within(error=0.01), [replace(trial, noise=0) for trial in _THREE]
    ),
    "faint": Row(
        "The cross at a contrast of 15 %", "1 %", within(error=0.01, wrong_cells=inf), [Trial("faint_cross")]
    ),
    "correlated": Row(
        "All three, noise correlated over 0.5 mm",
        "1 %",
        within(error=0.01, z=inf),
        [replace(trial, correlation=0.5) for trial in _THREE],
    ),
    "pattern": Row(
        "Cahn-Hilliard pattern, 21,000 cells",
        "1 %",
        within(error=0.01, wrong_cells=inf),
        [Trial("type4_cahn_hilliard", "2,4,6")],
    ),
    "loud": Row(
        "All three, noise 0.05 mm",
        "2 % of the cells; 3 sd",
        within(wrong_cells=0.02, z=3),
        [replace(trial, noise=0.05) for trial in _THREE],
    ),
    "ogden": Row(
        "Ogden inclusion, full library",
        "R² 0.99 on each path, or a doubt about the library",
        judges.on_paths,
        [Trial("type5_ogden", "2,4,6", library="full")],
    ),
    "hgo": Row(
        "HGO inclusion, full library",
        "The same; `V2` and `Vlog` told apart",
        judges.on_paths,
        [Trial("type6_hgo", "2,4,6", library="full", fibre_angle=30)],
    ),
    "homogeneous": Row(
        "Plates with and without a hole, 2,000 cells, 20 seeds each",
        "Always one material",
        judges.one_material,
        _seeds("small_plate", 20) + _seeds("small_hole", 20),
    ),
    "coverage-cross": Row(
        "95 % intervals: cross, 2,000 cells, 30 seeds",
        "Hold 90-99 %",
        judges.coverage,
        _seeds("small_cross", 30),
    ),
    "coverage-inclusions": Row(
        "95 % intervals: three inclusions, 2,000 cells, 30 seeds",
        "Hold 90-99 %",
        judges.coverage,
        _seeds("small_inclusions", 30),
    ),
    "invariance": Row(
        "Forces × 1000; lengths × 1000; renumbered; moved rigidly",
        "The same result",
        judges.unchanged(list(_CHANGES.values())),
        [Trial("small_inclusions", change=change) for change in ("", *_CHANGES)],
    ),
    "arruda-boyce": Row(
        "EUCLID's Arruda-Boyce plate, noise 0.0001, full library",
        "R² 0.99 at the strains seen",
        judges.within_strains_seen,
        [Trial("euclid/arruda_boyce", noise=1e-4, library="full")],
    ),
    "inexpressible": Row(
        "Libraries that lack the law: no fibres, no C01, no Ogden",
        "Doubtful; no extra materials",
        judges.doubted,
        [
            Trial("type6_hgo", "3,6", library="basic"),
            Trial("small_inclusions", features="C10,V2"),
            Trial("type5_ogden", "3,6", library="basic"),
        ],
    ),
    "dic-cross": Row(
        "CalculiX solid, as stereo DIC",
        "C10 2 %; V2 5 %; 2 % of the area",
        judges.dic_cross,
        _real("calculix/cross_dic"),
    ),
    "dic-multi": Row(
        "CalculiX multi on a 100 × 100 grid",
        "Moduli 5 %; 3 sd",
        within(shear_error=0.05, z=3, wrong_volume=inf),
        [replace(_MULTI, grid=100)],
    ),
    "dic-blurred": Row(
        "Six random specimens on a blurred, magnified grid (right: 6 % of the cells, moduli within 25 %)",
        "5 right; none misleads",
        judges.mostly_right(5, wrong_cells=0.06, shear_error=0.25),
        [Trial(f"random_{seed}", seed=seed, grid=50, change="blurred") for seed in range(200, 206)],
    ),
    "graded": Row(
        "A plate graded threefold, on its mesh and on a grid",
        "Map within 10 % on 90 % of the cells",
        judges.graded,
        [Trial("graded_plate"), Trial("graded_plate", grid=50)],
    ),
    "stiff3": Row(
        "PolyJet `Stiff3_Hetero`",
        "Contrast 4.8-7; matrix within 25 % of `Soft_Homo`; `ok`",
        judges.contrast(4.8, 7),
        _real("polyjet/Stiff3_Hetero", _SOFT),
    ),
    "stiff4": Row(
        "PolyJet `Stiff4_Hetero`",
        "Contrast over 15; `ok`",
        judges.contrast(15, inf),
        _real("polyjet/Stiff4_Hetero", _SOFT),
    ),
    "plain": Row(
        "PolyJet `Soft_Homo` and `Stiff3_Homo`",
        "One material each; `ok`",
        judges.plain((0.24, 0.36), (1.4, 2.1), trusted=True),
        _real(_SOFT, "polyjet/Stiff3_Homo"),
    ),
    "cropped": Row(
        "PolyJet `Stiff2_Homo`, whole and cropped, at a stretch of 1.3",
        "One material; `ok`; uniaxial stresses 8 % apart; equibiaxial under 1.4 times a neo-Hookean one",
        judges.cropped_alike,
        _real("polyjet/Stiff2_Homo/history.toml", "polyjet/Stiff2_Homo/cropped.toml"),
    ),
    "short-log": Row(
        "PolyJet `Stiff4_Homo`, whose log ends early",
        "One material of 14-28 MPa; a finding for the log",
        judges.short_log,
        _real("polyjet/Stiff4_Homo/history.toml"),
    ),
    "disc": Row(
        "A stiff disc under biaxial load, from the paper's laboratory",
        "0.16-0.22 MPa; contrast 2.3-3.3; 1 mm; a finding or an interval for its unequal forces",
        judges.stiff_disc,
        _real("iisc_disc"),
    ),
    "tango": Row(
        "TangoPlus with holes, and with unseen rigid discs",
        "One material of 0.17-0.26 and of 0.15-0.28 MPa",
        judges.plain((0.17, 0.26), (0.15, 0.28)),
        _real("tango/holes", "tango/rigid_discs"),
    ),
    "steady": Row(
        "These seven real tests with half of the points, or with 0.002 mm of noise",
        "The same count; moduli within 10 %",
        judges.steady(len(_UPSETS)),
        [replace(trial, **upset) for trial in _REAL for upset in _UPSETS],
    ),
    "insert": Row(
        "A filmed strip with a stiff Z, on two grids",
        "Energy 1 % and 2 %; 3 sd; 2 % of the area; `ok`",
        judges.energies(0.01, 0.02),
        _INSERTS,
    ),
    "smoothed": Row(
        "The same, smoothed over two steps, with three kinds of edge",
        "2 % and 6 %; 3 sd",
        judges.energies(0.02, 0.06, trusted=False),
        [replace(trial, change=edges) for trial in _INSERTS for edges in ("mean", "nearest", "plane")],
    ),
    "holes": Row(
        "Filmed Ogden rubber with three holes",
        "1 %; 3 sd; `ok`; the equibiaxial energy 25 % and 3 sd",
        law_judges.equibiaxial,
        _real("filmed/holes"),
    ),
    "notched": Row(
        "A filmed strip with two notches", "2 %; 3 sd; `ok`", judges.energies(0.02), _real("film_notched")
    ),
    "magnified": Row(
        "Stereo DIC whose image grows by 1 %",
        "V2 within 3 sd",
        judges.bulk_moduli,
        [Trial(name, grid=50, change="magnified") for name in ("random_200", "random_203", "calculix/cross")],
    ),
    "dvc": Row(
        "A bar with a rod of contrast 1.5, as DVC",
        "Moduli 5 %",
        within(shear_error=0.05, wrong_volume=inf),
        [Trial("bar", change="scanned")],
    ),
    "tpu": Row(
        "Printed TPU, DVC. Its authors search E in 9-11 MPa, ν in 0.25-0.45",
        "One material; E 7.5-12.5 MPa",
        judges.elastic_constants,
        _real("tpu_dvc"),
    ),
    "tissue": Row(
        "Filmed tissue: two HGO materials",
        "Energy 3 % and 4 %; 3 sd; angles 1°; `ok`",
        law_judges.tissue,
        _real("filmed/tissue"),
    ),
    "three-tissues": Row(
        "Three filmed HGO materials, without and with their true regions",
        "Energy 5 %; 3 sd; 2 % of the area; `ok`",
        judges.energies(0.05, 0.05, 0.05),
        [Trial("filmed/three_tissues", noise=0, regions=file) for file in ("", "regions.csv")],
    ),
    "exponents": Row(
        "Ogden inclusions with α of −2, 1.5, 3, 4 and 6",
        "Ogden; R² 0.99 on all six paths; α within 3 sd",
        law_judges.exponents(*_EXPONENTS),
        [Trial(f"ogden_{alpha}", "2,4,6") for alpha in _EXPONENTS],
    ),
    "no-angle": Row(
        "The HGO inclusion, with no angle given",
        "R² 0.99 on the paths that stretch the fibres",
        law_judges.stretched_fibres,
        [Trial("type6_hgo", "2,4,6")],
    ),
    "euclid": Row(
        "EUCLID's Arruda-Boyce and fibre plates, noise 0.0001",
        "R² 0.999 at the strains seen; 45° within 0.5°",
        law_judges.published,
        [Trial(f"euclid/{name}", noise=1e-4) for name in ("arruda_boyce", "fibres_45")],
    ),
    "treloar": Row(
        "Treloar's uniaxial and equibiaxial curves",
        "Both within 10 % rms; pure shear predicted within 12 %",
        law_judges.curves,
        _real("data/treloar"),
    ),
    "pancax": Row(
        "Sandia's plate with two holes, as compressible",
        "μ 0.855 within 3 %; K 10 within 15 % or its interval",
        law_judges.compressible,
        _real("data/pancax"),
    ),
}
