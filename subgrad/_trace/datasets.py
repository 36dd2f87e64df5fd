"""Stand-ins for the tables of pandas and the distributions of SciPy, where those are loaded."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from subgrad._trace import lookups
from subgrad._trace.recording import Untraceable
from subgrad._trace.symbols import Arithmetic, StandIn, call, is_symbolic, lifted, read_only, real


def stand_in(obj: Any) -> Any:
    """None unless the object is such a table or distribution."""
    pandas, stats = sys.modules.get("pandas"), sys.modules.get("scipy.stats")
    if pandas and (type(obj) in (pandas.DataFrame, pandas.Series) or isinstance(obj, pandas.Index)):
        return Pandas(obj)
    family = getattr(obj, "dist", obj) if type(obj).__module__.startswith("scipy.stats") else None
    if stats and isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return Distribution(obj) if type(family).__module__.startswith("scipy.stats") else None
    return None


class Pandas(Arithmetic):
    """With constants it stays a table. With symbols it is the array of its values."""

    __slots__ = ("_table",)
    _leads = True
    _READ = (
        "values", "to_numpy", "shape", "size", "ndim", "T", "index", "columns", "sum", "mean",
        "std", "var", "max", "min", "abs", "cov", "corr", "astype", "tolist", "to_list", "copy",
    )  # fmt: skip

    def __init__(self, table: Any) -> None:
        self._table = table

    def _real(self) -> Any:
        return self._table

    def _apply(self, function: Any, operation: Any, *args: Any) -> Any:
        return call(function, *args) if is_symbolic(args) else lifted(operation(*real(args)))

    def dot(self, other: Any) -> Any:
        return self @ other

    def __getitem__(self, key: Any) -> Any:
        return read_only(self._table[real(key)])

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Any:
        return map(lifted, self._table)

    def __getattr__(self, name: str) -> Any:
        table = self._table
        if name in ("loc", "iloc", "at", "iat"):
            return Pandas(getattr(table, name))
        if name not in self._READ and (hasattr(type(table), name) or name.startswith("_")):
            raise Untraceable(f"uses a table's {name}")
        found = getattr(table, name)
        if not callable(found):
            return read_only(found)
        return lambda *args, **options: read_only(
            found(*real(args), **{k: real(v) for k, v in options.items()})
        )


class Distribution(StandIn):
    """The normal distribution has formulas. Others are tabulated at whole numbers."""

    __slots__ = ("_distribution",)
    _READ = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def __call__(self, *args: Any, **options: Any) -> Any:
        return lifted(self._distribution(*real(args), **{k: real(v) for k, v in options.items()}))

    def __getattr__(self, name: str) -> Any:
        if name not in self._READ:
            raise Untraceable(f"uses a distribution's {name}")
        return partial(self._evaluate, name)

    def _evaluate(self, name: str, *args: Any, **options: Any) -> Any:
        own = self._distribution
        method = getattr(own, name)
        if not is_symbolic([*args, *options.values()]):
            return call(method, *args, **options)
        if getattr(own, "dist", own).name == "norm" and name not in ("ppf", "isf"):
            frozen = hasattr(own, "dist")
            return _normal(
                name, *args, *(own.args if frozen else ()), **(own.kwds if frozen else options)
            )
        return lookups.tabulated(method, args, options, elementwise=True)


def _normal(name: str, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    z = call(np.subtract, x, loc) / scale
    if name == "pdf":
        return call(np.exp, -(z**2) / 2) / (math.sqrt(2 * math.pi) * scale)
    if name == "logpdf":
        return -(z**2) / 2 - call(np.log, scale) - math.log(2 * math.pi) / 2
    return call(special.log_ndtr if "log" in name else special.ndtr, -z if "sf" in name else z)
