from .experiment.experiment import Experiment as Experiment
from .export import export_model as export_model
from .fem.equilibrium_matrix import equilibrium_matrix as equilibrium_matrix
from .identification.identify import identify as identify
from .identification.result import Result as Result
from .identification.result import load_result as load_result
from .laws.terms import energy_term as energy_term
from .paper.settings import PaperSettings as PaperSettings
from .prediction import predict as predict
from .preparation.arrays import from_arrays as from_arrays
from .preparation.from_dolfinx import from_dolfinx as from_dolfinx
from .preparation.reading import read_input as read_input
from .result.comparison import compare as compare
from .simulation.case import read_case as read_case
from .simulation.noise import add_noise as add_noise
from .simulation.random_case import draw_case as draw_case
from .simulation.solve import simulate as simulate
from .simulation.truth import read_truth as read_truth
from .studies.study import Study as Study
from .studies.study import load_study as load_study
from .studies.study import study as study
from .support.errors import ComputationError as ComputationError
from .support.errors import InputError as InputError

__version__: str
