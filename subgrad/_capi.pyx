"""The package's side of ``include/subgrad.h``: from C structs to `minimize`, and back."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY
from libc.stdio cimport snprintf
from libc.string cimport memcpy

from subgrad._base.support cimport doubles

import os

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from subgrad._dispatch.api import minimize
from subgrad.model.function import SIGNATURE, Aborting
from subgrad.model.objectives import MaxAffine

# `include` is a keyword, so this folder cannot be named in a cimport.
include "include/csubgrad.pxd"

cdef extern from "subgrad.h":
    ctypedef struct Objective "subgrad_objective_":
        subgrad_function f
        void* data
        double curvature
        int m
        const double* A
        const double* b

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


cdef object matrix(const double* source, Py_ssize_t rows, Py_ssize_t n, str name):
    if rows < 0:
        raise ValueError(f"{name} cannot have {rows} rows")
    if source == NULL and rows * n:
        raise ValueError(f"{name} must not be NULL")
    return vector(source, rows * n, 0).reshape(rows, n)


cdef dict arguments(const Objective* objective, const subgrad_problem* p):
    cdef int j, n = p.n
    if n < 0:
        raise ValueError(f"n must not be negative, but is {n}")
    cdef dict given = {
        "bounds": Bounds(vector(p.lower, n, -INFINITY), vector(p.upper, n, INFINITY)),
        "time_limit": p.time_limit,
        "node_limit": p.node_limit,
        "gap": None if p.gap < 0 else p.gap,
        "threads": p.threads or None,
    }
    if objective.f == NULL:
        A, b = matrix(objective.A, objective.m, n, "A"), matrix(objective.b, objective.m, 1, "b")
        given["fun"] = MaxAffine(A, b)
    else:
        given["fun"] = Aborting(
            PyCapsule_New(<void*>objective.f, signature, NULL),
            None if objective.data == NULL else PyCapsule_New(objective.data, NULL, NULL),
        )
        given["curvature"] = objective.curvature
    if p.x0 != NULL:
        given["x0"] = vector(p.x0, n, 0)
    given["integrality"] = [1 if p.integrality == NULL else p.integrality[j] for j in range(n)]
    if p.rows:
        given["constraints"] = LinearConstraint(
            matrix(p.row_matrix, p.rows, n, "row_matrix"),
            vector(p.row_lower, p.rows, -INFINITY),
            vector(p.row_upper, p.rows, INFINITY),
        )
    return given


cdef subgrad_status solve(const Objective* objective, const subgrad_problem* problem, double* x,
                          subgrad_result* out) noexcept:
    if problem == NULL or x == NULL or out == NULL:
        return fail(out, "problem, x and result must not be NULL")
    try:
        result = minimize(**arguments(objective, problem))
        out.found = result.x is not None
        if out.found:
            point = result.x.astype(float)
            memcpy(x, doubles(point, len(point)), len(point) * sizeof(double))
        out.fun, out.bound = result.fun, result.bound
        out.nodes, out.nfev = result.nodes, result.nfev
        message = result.message.encode("ascii", "replace")
        snprintf(out.message, sizeof(out.message), "%s", <const char*>message)
        return <subgrad_status><int>result.status
    except BaseException as error:
        message = (str(error) or type(error).__name__).encode("ascii", "replace")
        return fail(out, message)


v1 = PyCapsule_New(<void*>solve, "subgrad._capi.v1", NULL)
