"""One small file of each format, with what it means written out independently."""

import numpy as np

SPARSE = "3 5\n1 1 -3\n1 2 2.5\n2 2 -4\n2 3 -1\n3 3 1\n"
M = np.array([[-3, 2.5, 0], [2.5, -4, -1], [0, -1, 1]])
RUDY = "4 4\n1 2 1.5\n2 3 -2\n4 3 7\n1 4 3\n"
ORLIB = f"2\n2 1\n1 2 5\n{SPARSE}"
TABLE = "17 12.5 5.4\n7 5 1.7\n1 -2 0.25\n4 0.5 -3\n"
A = np.array([[17, 12.5], [7, 5], [1, -2], [4, 0.5]])
B = np.array([5.4, 1.7, 0.25, -3])
FPLLL = "[[17 7 1 4]\n[12.5 5 -2 0.5]]\n[5.4 1.7 0.25 -3]\n"

# The next three state `program`, over x in 0..4, y in -2..3 and z binary, with 1 <= x + y + z <= 4.
LP = """\\ A comment
Maximize
 gain: 3 x + y - 2 z + [ - 4 x^2 + 2 x * y - 2 y ^ 2 ] / 2 + 7
Subject To
 low: x + y + z >= 1
 high: x + y + z <= 4
Bounds
 x <= 4
 -2 <= y <= 3
Generals
 x y
Binaries
 z
End
"""
MPS = """* A comment
NAME sample
OBJSENSE
    MAX
ROWS
 N gain
 G both
COLUMNS
 m 'MARKER' 'INTORG'
 x gain 3 both 1
 y gain 1 both 1
 z gain -2 both 1
 m 'MARKER' 'INTEND'
RHS
 rhs both 1 gain -7
RANGES
 range both 3
BOUNDS
 UP set x 4
 LO set y -2
 UP set y 3
 BV set z
QUADOBJ
 x x -4
 x y 1
 y y -2
ENDATA
"""
QPLIB = """sample
QGL
maximize
3 # variables
1 # constraints
3 # quadratic terms
1 1 -4
2 1 2
2 2 -2
1 # default linear coefficient
2
1 3
3 -2
7 # constant
3 # linear terms of the constraints
1 1 1
1 2 1
1 3 1
1.79769313486232E+308 # infinity
1 # lower sides
0
4 # upper sides
0
0 # lower bounds
1
2 -2
4 # upper bounds
2
2 3
3 1
1 # types
0
0 # start
0
0 # multipliers of the constraints
0
0 # multipliers of the bounds
0
3 # names
1 x
2 y
3 z
0
"""
TEXTS = {
    "a.sparse": SPARSE, "g05.0": RUDY, "bqp.txt": ORLIB, "a.txt": TABLE, "a.fplll": FPLLL,
    "a.lp": LP, "a.mps": MPS, "a.qplib": QPLIB,
}  # fmt: skip


def program(point):
    x, y, z = point
    return 3 * x + y - 2 * z - 2 * x * x + x * y - y * y + 7


def cut(x):
    return sum(w for i, j, w in [(0, 1, 1.5), (1, 2, -2), (3, 2, 7), (0, 3, 3)] if x[i] != x[j])


def fingerprint(problem):
    """Numbers that differ between any two problems that a misreading is likely to confuse."""
    x = np.random.default_rng(0).random(problem.n)
    arrays = [problem.lower, problem.upper, problem.integer]
    if rows := problem.rows:
        arrays += [rows.A @ x, rows.lower, rows.upper]
    return problem.format, problem.sense, problem.objective(x), [a.tolist() for a in arrays]


def write(folder, name, contents):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path
