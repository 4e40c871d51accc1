"""The stages of a fit. Their floors were set on the tuning specimens of `benchmarks.accuracy`."""

from dataclasses import replace

from heteroeuclid_fem.estimator.model.blocks.camera import Contraction, FaceDrift, Optics
from heteroeuclid_fem.estimator.model.blocks.coherent_error import (
    BulkBias,
    LoadBias,
    ShapeBias,
    SteepnessBias,
    StiffnessBias,
)
from heteroeuclid_fem.estimator.model.blocks.dictionary import Dictionary
from heteroeuclid_fem.estimator.model.blocks.faults.rig import Rig
from heteroeuclid_fem.estimator.model.blocks.grading import Grading
from heteroeuclid_fem.estimator.model.blocks.layer import Layer
from heteroeuclid_fem.estimator.model.blocks.overstress import Overstress
from heteroeuclid_fem.estimator.model.blocks.readings import GripShear, LooseForces, RoughForces, Scatter
from heteroeuclid_fem.estimator.model.blocks.regions import Regions
from heteroeuclid_fem.estimator.model.blocks.shape import Shape
from heteroeuclid_fem.estimator.model.blocks.spans import Spans
from heteroeuclid_fem.estimator.model.blocks.stiffness_map import StiffnessMap
from heteroeuclid_fem.estimator.model.blocks.thickness import Thickness
from heteroeuclid_fem.estimator.model.blocks.window import Window
from heteroeuclid_fem.estimator.model.relaxation.history_forces import HistoryForces
from heteroeuclid_fem.estimator.model.state import Stage

_ALWAYS = Thickness, Optics, FaceDrift, GripShear
_PLACED = Regions, Grading, Contraction, Layer, Shape, Window

FIRST_MAP = Stage(
    "first map",
    (Dictionary, StiffnessMap, RoughForces, *_ALWAYS),
    least_discrepancy=0.02,
    discrepancy_per_noise=1.5,
    fastest_fall=0.5,
    frozen=(Dictionary,),
    noise_may_fall=False,
)
"""One neo-Hookean shape stands for every law."""
SHAPED_MAP = replace(FIRST_MAP, name="shaped map", blocks=(*FIRST_MAP.blocks, Shape), frozen=())
"""A wrong shape of the law, or a misplaced edge, would show as a patch."""
FIBRE_MAP = replace(FIRST_MAP, name="fibre map", keeps_gradient=True, largest_discrepancy=0.2)
"""With a larger ρ, the map's prior would outweigh the data before the fibres had turned."""
LAWLESS_MAP = replace(FIBRE_MAP, name="lawless map")
"""Where no law fits, a corrected gradient or a larger ρ would hide the contrasts that were measured."""
REGIONS = Stage(
    "regions",
    (Dictionary, RoughForces, *_PLACED, *_ALWAYS),
    least_discrepancy=0.002,
    discrepancy_per_noise=0.03,
    fastest_fall=0.25,
    least_whiteness=0.1,
)
FIRST_LAWS = replace(
    REGIONS, name="first laws", blocks=(Dictionary, Regions, RoughForces, *_ALWAYS), least_whiteness=1.0
)
FIRST_FIBRES = replace(FIRST_LAWS, keeps_gradient=True)
RELABELLING = replace(
    REGIONS,
    name="relabelling",
    blocks=(Dictionary, Regions, RoughForces, Grading, Contraction, *_ALWAYS),
    frozen=(Grading,),
)
RESIDUAL_MAP = replace(
    FIRST_MAP,
    name="residual map",
    blocks=(*FIRST_MAP.blocks, Layer),
    least_discrepancy=0.01,
    discrepancy_per_noise=0.3,
    frozen=(),
)
JOINING = replace(
    REGIONS,
    name="joining",
    blocks=(Dictionary, LooseForces, Grading, Layer, *_ALWAYS),
    frozen=(Dictionary, Grading),
)
FIBRES = replace(REGIONS, name="fibres", blocks=(Spans, RoughForces, Contraction, Layer, ShapeBias, *_ALWAYS))
FINAL = Stage(
    "laws",
    (
        Spans,
        Scatter,
        *_PLACED,
        *_ALWAYS,
        Rig,
        Overstress,
        HistoryForces,
        StiffnessBias,
        LoadBias,
        BulkBias,
        ShapeBias,
        SteepnessBias,
    ),
    least_discrepancy=1e-7,
    discrepancy_per_noise=1e-3,
    fastest_fall=0.1,
    least_whiteness=2e-3,
    is_final=True,
)
LAWLESS_REGIONS, LAWLESS_FINAL = (
    replace(stage, blocks=tuple(kind for kind in stage.blocks if kind not in (Grading, Contraction)))
    for stage in (REGIONS, FINAL)
)
"""For data that no law explains. These two would take up any part of the misfit."""
