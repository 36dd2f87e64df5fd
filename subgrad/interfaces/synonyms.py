"""The names that users of other solvers give to options."""

from collections.abc import Mapping
from typing import Any

from subgrad.model.options import NAMES

_OTHERS = {
    "abs_gap": "absgap absmipgap allowablegap mipabsgap mipgapabs limitsabsgap",
    "gap": "mipgap miprelgap ratiogap relgap limitsgap",
    "maxiter": "iterlim iterationlimit maxit maxiters",
    "node_limit": "maxnodes mipmaxnodes nodelim limitsnodes",
    "seed": "randomseed",
    "time_limit": "maxtime sec seconds timelim tmlim limitstime",
    "verbose": "outlev outputflag",
}


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


_OWN = {_plain(name): name for name in (*NAMES, "assume_convex")}
_OWN |= {other: name for name, others in _OTHERS.items() for other in others.split()}


def own_name(name: str) -> str:
    """Our name for an option, in any case and punctuation. An unknown name stays as it is."""
    return _OWN.get(_plain(name), name)


def own_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options under our names. Of two names for one option, the later counts."""
    return {own_name(name): value for name, value in options.items()}
