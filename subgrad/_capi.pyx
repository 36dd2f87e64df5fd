"""The package's side of ``include/subgrad.h``: from C structs to `Solver`, and back."""

from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY
from libc.stdio cimport snprintf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles, ints

import copy
import os

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from subgrad._base import arrays
from subgrad._dispatch import api
from subgrad._dispatch.reuse import Solver
from subgrad.formats import read as read_file
from subgrad.model.function import SIGNATURE, Aborting
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.options import parse_options

# `include` is a keyword, so this folder cannot be named in a cimport.
include "include/csubgrad.pxd"

cdef extern from "subgrad.h":
    """
    static _Thread_local char last_error[256];
    """
    char last_error[256]

    ctypedef struct Objective "subgrad_objective_":
        subgrad_function f
        void* data
        double curvature
        int m
        const double* A
        const double* b

    # The header has the types of these functions.
    ctypedef struct Table "subgrad_table_":
        void* once
        void* quadratic
        void* norm
        void* planes
        void* callback
        void* read
        void* release
        void* size
        void* add_rows
        void* set_sides
        void* remove_rows
        void* set_bounds
        void* set_linear
        void* set_target
        void* set_option
        void* solve
        void* error

    subgrad_status fail "subgrad_fail_"(subgrad_result* result, const char* message) noexcept

cdef bytes signature = SIGNATURE.encode()  # a capsule keeps a pointer to its name


def get_include():
    """The folder of ``subgrad.h`` and ``csubgrad.pxd``, for the compiler's and Cython's paths."""
    return os.path.join(os.path.dirname(__file__), "include")


cdef object vector(const double* source, Py_ssize_t size, double default):
    array = np.empty(size)
    if source == NULL:
        array.fill(default)
    else:
        memcpy(doubles(array, size), source, size * sizeof(double))
    return array


cdef object dense(const double* source, Py_ssize_t rows, Py_ssize_t n, str name):
    if rows < 0:
        raise ValueError(f"{name} cannot have {rows} rows")
    if source == NULL and rows * n:
        raise ValueError(f"{name} must not be NULL")
    return vector(source, rows * n, 0).reshape(rows, n)


cdef object matrix(subgrad_matrix A, int n, str name):
    cdef int i, k
    if A.starts == NULL or A.rows < 0:
        return dense(A.values, A.rows, n, name)
    for i in range(A.rows + 1):
        if (A.starts[i] < A.starts[i - 1]) if i else (A.starts[0] != 0):
            raise ValueError(f"{name}.starts must rise from 0, but entry {i} is {A.starts[i]}")
    cdef int count = A.starts[A.rows]
    if count and (A.values == NULL or A.columns == NULL):
        raise ValueError(f"{name}.values and {name}.columns must not be NULL")
    starts, columns = np.empty(A.rows + 1, np.int32), np.empty(count, np.int32)
    cdef int* column = ints(columns, count)
    memcpy(ints(starts, A.rows + 1), A.starts, (A.rows + 1) * sizeof(int))
    for k in range(count):
        column[k] = A.columns[k]
        if not 0 <= column[k] < n:
            raise ValueError(f"{name}.columns[{k}] is {column[k]}, but there are {n} variables")
    return sparse.csr_array((vector(A.values, count, 0), columns, starts), shape=(A.rows, n))


cdef object required(const double* source, Py_ssize_t size, str name):
    return dense(source, size, 1, name).ravel()


cdef object function(subgrad_function f, void* data):
    if f == NULL:
        raise ValueError("f must not be NULL")
    return Aborting(PyCapsule_New(<void*>f, signature, NULL),
                    None if data == NULL else PyCapsule_New(data, NULL, NULL))


cdef int size_of(const subgrad_problem* p) except -1:
    if p == NULL:
        raise ValueError("problem must not be NULL")
    if p.n < 0:
        raise ValueError(f"n must not be negative, but is {p.n}")
    return p.n


cdef object bounds(const double* lower, const double* upper, int n):
    """One pair if all are the same, which is much the fastest form to validate."""
    cdef int j
    for j in range(n):
        if (lower != NULL and lower[j] != lower[0]) or (upper != NULL and upper[j] != upper[0]):
            break
    else:
        if n:
            return -INFINITY if lower == NULL else lower[0], INFINITY if upper == NULL else upper[0]
    return Bounds(vector(lower, n, -INFINITY), vector(upper, n, INFINITY))


cdef dict arguments(fun, const subgrad_problem* p):
    cdef int j, n = p.n
    cdef dict given = {
        "bounds": bounds(p.lower, p.upper, n),
        "integrality": 1 if p.integrality == NULL else [p.integrality[j] for j in range(n)],
        "time_limit": None if p.time_limit == INFINITY else p.time_limit,
        "node_limit": None if p.node_limit == INFINITY else p.node_limit,
        "gap": None if p.gap < 0 else p.gap,
        "threads": p.threads or None,
        "x0": None if p.x0 == NULL else vector(p.x0, n, 0),
        "constraints": (),
    }
    if isinstance(fun, Aborting):  # Nothing else gives the number of its variables.
        given["integrality"] = np.broadcast_to(given["integrality"], n)
    if p.rows:
        given["constraints"] = LinearConstraint(
            dense(p.row_matrix, p.rows, n, "row_matrix"),
            vector(p.row_lower, p.rows, -INFINITY),
            vector(p.row_upper, p.rows, INFINITY),
        )
    return given


cdef int note(error) noexcept:
    message = (str(error) or type(error).__name__).encode("ascii", "replace")
    snprintf(last_error, sizeof(last_error), "%s", <const char*>message)
    return -1


cdef subgrad_status deliver(result, double* x, subgrad_result* out) except? SUBGRAD_ERROR:
    out.found = result.x is not None
    if out.found:
        point = result.x.astype(float)
        memcpy(x, doubles(point, len(point)), len(point) * sizeof(double))
    out.fun, out.bound = result.fun, result.bound
    out.nodes, out.nfev = result.nodes, result.nfev
    message = result.message.encode("ascii", "replace")
    snprintf(out.message, sizeof(out.message), "%s", <const char*>message)
    return <subgrad_status><int>result.status


cdef class Held:
    """What a `subgrad_solver*` points to: a `Solver`, or else the problem of a file."""

    cdef object solver, problem
    cdef int n, targets
    cdef dict options
    cdef list groups                # by handle: the solver's own handle, and the number of rows

    def __cinit__(self):
        self.options, self.groups = {}, []

    cdef object changeable(self):
        if self.solver is None:
            raise ValueError("the problem of a file cannot be changed")
        return self.solver

    cdef tuple group(self, int handle):
        self.changeable()
        if not 0 <= handle < len(self.groups) or self.groups[handle] is None:
            raise ValueError(f"no rows have the handle {handle}")
        return self.groups[handle]


cdef subgrad_solver* handed_out(Held held) noexcept:
    Py_INCREF(held)
    return <subgrad_solver*>held


cdef Held new_solver(fun, double curvature, const subgrad_problem* p):
    cdef Held held = Held()
    given = arguments(fun, p)
    rows = given.pop("constraints")
    held.solver, held.n = Solver(fun, curvature=curvature, **given), p.n
    held.groups.append((held.solver.add_constraints(rows), p.rows) if p.rows else None)
    return held


cdef Held opened(subgrad_solver* solver):
    if solver == NULL:
        raise ValueError("solver must not be NULL")
    return <Held><void*>solver


# The functions of the table. No exception may leave them.

cdef subgrad_status once(const Objective* objective, const subgrad_problem* p, double* x,
                         subgrad_result* out) noexcept with gil:
    try:
        if p == NULL or x == NULL or out == NULL:
            raise ValueError("problem, x and result must not be NULL")
        n = size_of(p)
        if objective.f == NULL:
            fun = MaxAffine(dense(objective.A, objective.m, n, "A"),
                            required(objective.b, objective.m, "b"))
        else:
            fun = function(objective.f, objective.data)
        given = arguments(fun, p)
        return deliver(api.minimize(fun, curvature=objective.curvature, **given), x, out)
    except BaseException as error:
        note(error)
        return fail(out, last_error)


cdef subgrad_solver* quadratic(subgrad_matrix Q, const double* c,
                               const subgrad_problem* p) noexcept with gil:
    try:
        fun = Quadratic(matrix(Q, size_of(p), "Q"), vector(c, p.n, 0))
        return handed_out(new_solver(fun, 0, p))
    except BaseException as error:
        note(error)
        return NULL


cdef subgrad_solver* norm(subgrad_matrix A, const double* b, double ord,
                          const subgrad_problem* p) noexcept with gil:
    try:
        held = new_solver(Norm(matrix(A, size_of(p), "A"), required(b, A.rows, "b"), ord), 0, p)
        held.targets = A.rows
        return handed_out(held)
    except BaseException as error:
        note(error)
        return NULL


cdef subgrad_solver* planes(subgrad_matrix A, const double* b,
                            const subgrad_problem* p) noexcept with gil:
    try:
        fun = MaxAffine(matrix(A, size_of(p), "A"), required(b, A.rows, "b"))
        return handed_out(new_solver(fun, 0, p))
    except BaseException as error:
        note(error)
        return NULL


cdef subgrad_solver* callback(subgrad_function f, void* data, double curvature,
                              const subgrad_problem* p) noexcept with gil:
    try:
        size_of(p)
        return handed_out(new_solver(function(f, data), curvature, p))
    except BaseException as error:
        note(error)
        return NULL


cdef subgrad_solver* read_(const char* path) noexcept with gil:
    try:
        if path == NULL:
            raise ValueError("path must not be NULL")
        held = Held()
        held.problem, held.options = read_file(os.fsdecode(path)), {"threads": 1}
        held.n = held.problem.n
        return handed_out(held)
    except BaseException as error:
        note(error)
        return NULL


cdef void release(subgrad_solver* solver) noexcept with gil:
    if solver != NULL:
        Py_DECREF(<object><void*>solver)


cdef int size(subgrad_solver* solver) noexcept with gil:
    try:
        return opened(solver).n
    except BaseException as error:
        return note(error)


cdef int add_rows(subgrad_solver* solver, subgrad_matrix A, const double* lower,
                  const double* upper) noexcept with gil:
    try:
        held = opened(solver)
        rows = LinearConstraint(matrix(A, held.n, "A"), vector(lower, A.rows, -INFINITY),
                                vector(upper, A.rows, INFINITY))
        held.groups.append((held.changeable().add_constraints(rows), A.rows))
        return len(held.groups) - 1
    except BaseException as error:
        return note(error)


cdef int set_sides(subgrad_solver* solver, int handle, const double* lower,
                   const double* upper) noexcept with gil:
    try:
        held = opened(solver)
        rows, count = held.group(handle)
        held.solver.set_sides(rows, vector(lower, count, -INFINITY), vector(upper, count, INFINITY))
        return 0
    except BaseException as error:
        return note(error)


cdef int remove_rows(subgrad_solver* solver, int handle) noexcept with gil:
    try:
        held = opened(solver)
        held.changeable().remove_constraints(held.group(handle)[0])
        held.groups[handle] = None
        return 0
    except BaseException as error:
        return note(error)


cdef int set_bounds(subgrad_solver* solver, const double* lower,
                    const double* upper) noexcept with gil:
    try:
        held = opened(solver)
        held.changeable().set_bounds(bounds(lower, upper, held.n))
        return 0
    except BaseException as error:
        return note(error)


cdef int set_linear(subgrad_solver* solver, const double* c) noexcept with gil:
    try:
        held = opened(solver)
        held.changeable().set_linear(vector(c, held.n, 0))
        return 0
    except BaseException as error:
        return note(error)


cdef int set_target(subgrad_solver* solver, const double* b) noexcept with gil:
    try:
        held = opened(solver)
        held.changeable().set_target(required(b, held.targets, "b"))
        return 0
    except BaseException as error:
        return note(error)


cdef int set_option(subgrad_solver* solver, const char* name, double value) noexcept with gil:
    try:
        held = opened(solver)
        if name == NULL:
            raise ValueError("name must not be NULL")
        key = name.decode()
        option = {key: int(value) if float(value).is_integer() else value}
        if key == "threads" and value == 0 or key == "gap" and value < 0:
            option[key] = None
        parse_options(option)
        held.options.update(option)
        return 0
    except BaseException as error:
        return note(error)


cdef subgrad_status solve(subgrad_solver* solver, const double* x0, double* x,
                          subgrad_result* out) noexcept with gil:
    try:
        held = opened(solver)
        if x == NULL or out == NULL:
            raise ValueError("x and result must not be NULL")
        start = None if x0 == NULL else vector(x0, held.n, 0)
        if held.solver is not None:
            return deliver(held.solver.solve(start, **held.options), x, out)
        problem = copy.copy(held.problem)
        if start is not None:
            problem.x0 = arrays.vector(start, "x0")
        return deliver(api.solve(problem, **held.options), x, out)
    except BaseException as error:
        note(error)
        return fail(out, last_error)


cdef const char* error_() noexcept nogil:
    return last_error


cdef Table table
table.once, table.quadratic, table.norm = <void*>once, <void*>quadratic, <void*>norm
table.planes, table.callback, table.read = <void*>planes, <void*>callback, <void*>read_
table.release, table.size, table.add_rows = <void*>release, <void*>size, <void*>add_rows
table.set_sides, table.remove_rows = <void*>set_sides, <void*>remove_rows
table.set_bounds, table.set_linear = <void*>set_bounds, <void*>set_linear
table.set_target, table.set_option = <void*>set_target, <void*>set_option
table.solve, table.error = <void*>solve, <void*>error_

v1 = PyCapsule_New(<void*>once, "subgrad._capi.v1", NULL)
v2 = PyCapsule_New(&table, "subgrad._capi.v2", NULL)
