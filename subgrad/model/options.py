"""The options that every entry point takes."""

import difflib
import math
import operator
import os
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, fields
from typing import Any

from subgrad._base import arrays

METHODS = ("auto", "subgradient", "tree", "blackbox")
SCHEDULES = ("steal", "algorithm2", "multiway")


@dataclass(slots=True)
class Options:
    """Validated options. A limit that is not set is infinite; other defaults are None."""

    method: str = "auto"
    lifting: bool = True
    time_limit: float = math.inf
    node_limit: float = math.inf
    maxiter: float = math.inf
    maxfev: float = math.inf
    gap: float | None = None
    abs_gap: float = 0.0
    cutoff: float | None = None
    lazy: Callable[[Any], Any] | None = None
    vectorized: bool = False
    solutions: int = 1
    threads: int | None = None
    comm: Any = None
    schedule: str = "steal"
    checkpoint: str | None = None
    callback: Callable[[Any], Any] | None = None
    verbose: bool = False
    seed: int = 0
    trace: bool | None = None


NAMES = tuple(field.name for field in fields(Options))
_ARGUMENTS = (
    "bounds",
    "constraints",
    "integrality",
    "curvature",
    "jac",
    "hess",
    "args",
    "x0",
    "values",
)
_SCIPY = {"tol": "gap", "mip_rel_gap": "gap", "disp": "verbose", "workers": "threads"}


def parse_options(given: Mapping[str, Any]) -> Options:
    options = Options()
    for name, value in given.items():
        if name not in NAMES:
            raise TypeError(f"unknown option {name!r}; {_hint(name)}")
        if value is not None:
            setattr(options, name, _checked(name, value))
    return options


def _hint(name: str) -> str:
    if name == "options":
        return "give each option as a keyword"
    others = [other for other in NAMES + _ARGUMENTS if other != name]
    nearest = difflib.get_close_matches(_SCIPY.get(name, name), others, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"options: {', '.join(NAMES)}"


def _checked(name: str, value: Any) -> Any:
    match name:
        case "method" | "schedule":
            choices = METHODS if name == "method" else SCHEDULES
            if not isinstance(value, str) or value not in choices:
                raise ValueError(f"{name} must be one of {choices}, but is {value!r}")
        case "lifting" | "verbose" | "trace" | "vectorized":
            if isinstance(value, Sized):
                raise TypeError(f"{name} must be True or False, but is {value!r}")
            return bool(value)
        case "time_limit" | "node_limit" | "maxiter" | "maxfev" | "gap" | "abs_gap":
            number = arrays.scalar(value, name, infinite=not name.endswith("gap"))
            if number < 0:
                raise ValueError(f"{name} must not be negative, but is {value}")
            # A count stops at the first whole number that reaches its limit.
            counted = name in ("node_limit", "maxiter", "maxfev") and number < math.inf
            return float(math.ceil(number)) if counted else number
        case "cutoff":
            return arrays.scalar(value, name, infinite=True)
        case "solutions" | "threads" | "seed":
            try:
                whole = operator.index(value)
            except TypeError:
                raise TypeError(f"{name} must be an integer, but is {value!r}") from None
            least = 0 if name == "seed" else 1
            if whole < least:
                raise ValueError(f"{name} must be at least {least}, but is {value}")
            return whole
        case "checkpoint":
            if not isinstance(value, str | os.PathLike):
                raise TypeError(f"checkpoint must be a path, but is {value!r}")
            # The objective may change the working directory during the solve.
            path = os.fsdecode(value)
            return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
        case "callback" | "lazy":
            if not callable(value):
                raise TypeError(f"{name} must be callable, but is {value!r}")
        case "comm":
            if not hasattr(value, "Get_rank"):
                raise TypeError(f"comm must be an mpi4py communicator, but is {value!r}")
    return value
