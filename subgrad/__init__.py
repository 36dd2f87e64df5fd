"""``scipy.optimize.minimize`` for integer variables, with a proof of optimality.

The public interface is what ``__all__`` lists, with `subgrad.applications` and `subgrad.plot`.
All other modules are private.
"""

from subgrad import _built  # noqa: F401
from subgrad._capi import get_include
from subgrad._compat import pickles as _pickles
from subgrad._dispatch.api import (
    closest_vector,
    closest_vectors,
    max_cut,
    maximize,
    minimize,
    solve,
)
from subgrad._dispatch.planes import Plane, supporting_plane
from subgrad._dispatch.reuse import Solver
from subgrad._version import __version__
from subgrad.formats import read
from subgrad.interfaces.scipy import scipy_method
from subgrad.model.logic import AllDifferent, Cardinality
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem
from subgrad.model.result import Result, Status

_pickles.install()

__all__ = [
    "AllDifferent",
    "Cardinality",
    "MaxAffine",
    "Norm",
    "Plane",
    "Problem",
    "Quadratic",
    "Result",
    "Solver",
    "Status",
    "__version__",
    "closest_vector",
    "closest_vectors",
    "get_include",
    "max_cut",
    "maximize",
    "minimize",
    "read",
    "scipy_method",
    "solve",
    "supporting_plane",
]
