# The public API. Type checkers read this file, and `__init__.py` imports from it on demand.

from .common.errors import InputError as InputError
from .common.progress import Step as Step
from .data.case import Case as Case
from .functionals.case_problem import problem_from_case as problem_from_case
from .functionals.ccbm import CCBM as CCBM
from .functionals.fields import Fields as Fields
from .functionals.functional import Functional as Functional
from .functionals.gradient_check import check_gradient as check_gradient
from .functionals.misfits import KohnVogelius as KohnVogelius
from .functionals.misfits import LeastSquares as LeastSquares
from .functionals.penalties import Area as Area
from .functionals.penalties import Perimeter as Perimeter
from .functionals.problem import Problem as Problem
from .functionals.user_mesh import case_from_mesh as case_from_mesh
from .io.case_arrays import case_from_arrays as case_from_arrays
from .io.case_file import load_case as load_case
from .io.case_writer import save_case as save_case
from .jobs.doctor import doctor as doctor
from .jobs.reconstruct import reconstruct as reconstruct
from .jobs.resistivity import resistivity as resistivity
from .jobs.simulate import simulate as simulate
from .jobs.statistical_map import statistical_map as statistical_map
from .results import Reconstruction as Reconstruction
from .results import Resistivity as Resistivity
from .results import StatisticalMap as StatisticalMap
from .results import load_result as load_result
