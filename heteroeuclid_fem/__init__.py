"""Find the materials in a soft specimen, and the law of each, from displacements and forces.

The names in `__all__` are the public API. Each is imported when it is first used, so that reading inputs
and results needs no DOLFINx.
"""

from typing import TYPE_CHECKING

from heteroeuclid_fem.support.lazy import on_first_use

__version__ = "0.1.0"

if TYPE_CHECKING:
    from heteroeuclid_fem.experiment.experiment import Experiment
    from heteroeuclid_fem.export import export_model
    from heteroeuclid_fem.fem.equilibrium_matrix import equilibrium_matrix
    from heteroeuclid_fem.identification.identify import identify
    from heteroeuclid_fem.identification.result import Result, load_result
    from heteroeuclid_fem.laws.terms import energy_term
    from heteroeuclid_fem.paper.settings import PaperSettings
    from heteroeuclid_fem.prediction import predict
    from heteroeuclid_fem.preparation.arrays import from_arrays
    from heteroeuclid_fem.preparation.from_dolfinx import from_dolfinx
    from heteroeuclid_fem.preparation.reading import read_input
    from heteroeuclid_fem.result.comparison import compare
    from heteroeuclid_fem.simulation.case import read_case
    from heteroeuclid_fem.simulation.noise import add_noise
    from heteroeuclid_fem.simulation.random_case import draw_case
    from heteroeuclid_fem.simulation.solve import simulate
    from heteroeuclid_fem.simulation.truth import read_truth
    from heteroeuclid_fem.studies.study import Study, load_study, study
    from heteroeuclid_fem.support.errors import ComputationError, InputError

_MODULES = {
    "ComputationError": "support.errors",
    "Experiment": "experiment.experiment",
    "InputError": "support.errors",
    "PaperSettings": "paper.settings",
    "Result": "identification.result",
    "Study": "studies.study",
    "add_noise": "simulation.noise",
    "compare": "result.comparison",
    "draw_case": "simulation.random_case",
    "energy_term": "laws.terms",
    "equilibrium_matrix": "fem.equilibrium_matrix",
    "export_model": "export",
    "from_arrays": "preparation.arrays",
    "from_dolfinx": "preparation.from_dolfinx",
    "identify": "identification.identify",
    "load_result": "identification.result",
    "load_study": "studies.study",
    "predict": "prediction",
    "read_case": "simulation.case",
    "read_input": "preparation.reading",
    "read_truth": "simulation.truth",
    "simulate": "simulation.solve",
    "study": "studies.study",
}

__all__ = [
    "ComputationError",
    "Experiment",
    "InputError",
    "PaperSettings",
    "Result",
    "Study",
    "add_noise",
    "compare",
    "draw_case",
    "energy_term",
    "equilibrium_matrix",
    "export_model",
    "from_arrays",
    "from_dolfinx",
    "identify",
    "load_result",
    "load_study",
    "predict",
    "read_case",
    "read_input",
    "read_truth",
    "simulate",
    "study",
]

__getattr__ = on_first_use(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
