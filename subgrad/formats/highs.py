"""Runs HiGHS's reader on LP or MPS text, and refuses whatever it reports as left out."""

import re
import tempfile
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from subgrad.formats import limits
from subgrad.formats.program import QuadraticProgram

# By default HiGHS drops entries up to 1e-9 and refuses those from 1e15. It goes no lower than this.
_OPTIONS = {"small_matrix_value": 1e-12, "large_matrix_value": np.inf, "infinite_cost": np.inf}
#: Put before a name, it keeps HiGHS from taking that for a keyword. Messages come without it.
MARK = "@@"
_HARMLESS = "coefficients are summed|no nonzeros|inconsistent bounds|empty"


def read_model(text: str, name: str, format: str) -> tuple[QuadraticProgram, list[str]]:
    """The model in ``text``, and the names of its rows."""
    model = _parse(text, name, format)
    lp, hessian = model.lp_, model.hessian_
    n, m, names = lp.num_col_, lp.num_row_, list(lp.col_names_)
    limits.check(n, limits.VARIABLES, "variables", name)
    limits.check(m, limits.ROWS, "constraints", name)
    if n == 0:
        raise ValueError(f"{name}: the model has no variables")

    kinds = np.array([kind.value for kind in lp.integrality_] or [0] * n)
    if (kinds > 1).any():
        raise ValueError(
            f"{name}: {names[kinds.argmax()]} is semi-continuous or semi-integer, which is not "
            "supported"
        )
    # The Hessian comes as its lower triangle, with a place for each diagonal entry.
    half = sparse.coo_array((n, n))
    if hessian.dim_:
        entries = hessian.value_, hessian.index_, hessian.start_
        half = sparse.csc_array(entries, shape=(n, n)).tocoo()
        half.eliminate_zeros()
    matrix = lp.a_matrix_
    program = QuadraticProgram(
        "max" if lp.sense_ == highspy.ObjSense.kMaximize else "min",
        (half.row, half.col, np.where(half.row == half.col, half.data / 2, half.data)),
        np.array(lp.col_cost_),
        lp.offset_,
        sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=(m, n)).tocsr(),
        np.array(lp.row_lower_, float),
        np.array(lp.row_upper_, float),
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        kinds == 1,
        names,
    )
    return program, list(lp.row_names_)


def _parse(text: str, name: str, format: str) -> highspy.HighsModel:
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS reads only files, by their extension, and knows no other encodings.
        copy, log = Path(folder, f"model.{format}"), Path(folder, "log")
        copy.write_text(text + "\n", encoding="utf-8")
        highs.setOptionValue("log_file", str(log))
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")
        report = log.read_text(encoding="utf-8", errors="replace").replace(str(copy), "")
    # A message goes on over indented or numbered lines, which show the source.
    for message in re.split(r"\n(?=[^\s\d]|\d+ \|\w)", report):
        flagged = re.match("ERROR|WARNING", message) or "duplicate entries" in message
        if flagged and (message.startswith("ERROR") or not re.search(_HARMLESS, message)):
            line = re.search(r"--> :(\d+)", message)
            first = re.sub(r"^(ERROR|WARNING):\s*(Highs\w+)?", "", message.partition("\n")[0])
            cause = " ".join(first.replace(MARK, "").split())
            where = f"{name}, line {line[1]}" if line else name
            raise ValueError(f"{where}: cannot be read as written; HiGHS reports: {cause}")
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"{name}: HiGHS cannot read this as an {format.upper()} file")
    return highs.getModel()
