"""Oracles that call the user's code: Python functions, C functions, and finite differences."""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isfinite, isnan
from libc.string cimport memcpy, memset

from subgrad.core.oracle cimport Oracle
from subgrad.core.support cimport doubles, now

import numpy as np
from scipy import sparse

cnp.import_array()

ctypedef double (*CompiledFunction)(int, const double*, double*, void*) noexcept nogil

cdef double CHECK_INTERVAL = 0.02
cdef double STEP = 2.0**-17  # near the cube root of the machine precision


cdef object as_array(const double* x, int n):
    cdef cnp.npy_intp size = n
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)
    memcpy(cnp.PyArray_DATA(array), x, n * sizeof(double))
    return array


cdef int unpack(object value, double* out, int rows, int columns, str name) except -1:
    """Copies what the user's function returned, which must be `rows` by `columns`."""
    cdef Py_ssize_t size = <Py_ssize_t>rows * columns
    cdef cnp.ndarray array
    if size == 1 and isinstance(value, float):
        out[0] = value
        return 0
    if (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_FLOAT64
            and cnp.PyArray_ISCARRAY_RO(value)):
        array = value
    else:
        if sparse.issparse(value):
            value = value.toarray()
        try:
            if value is None or isinstance(value, (str, bytes)) or np.iscomplexobj(value):
                raise TypeError
            if np.ma.is_masked(value):  # it would be read as 0
                raise TypeError
            array = np.ascontiguousarray(value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must return real numbers, but returned {value!r}") from None
    if cnp.PyArray_SIZE(array) != size or (
        rows > 1 and columns > 1 and cnp.PyArray_DIM(array, 0) != rows
    ):
        wanted = f"{size} number{'s' * (size != 1)}"
        if rows > 1 and columns > 1:
            wanted = f"shape {(rows, columns)}"
        raise ValueError(f"{name} must return {wanted}, but returned shape {np.shape(array)}")
    memcpy(out, cnp.PyArray_DATA(array), size * sizeof(double))
    return 0


cdef int reject(double value, const double* x, int n) except -1 with gil:
    # Reading NaN as "outside the domain" could hide an optimum behind 0 * log(0).
    raise ValueError(
        f"fun returned {'NaN' if isnan(value) else value} at x = {as_array(x, n)}; outside its "
        "domain it must return inf (-inf when maximising)"
    )


cdef class UserOracle(Oracle):
    cdef double sign
    cdef double next_check

    cdef int poll(self) except -1 nogil:
        if self.check is not None and now() >= self.next_check:
            with gil:
                self.check()
            self.next_check = now() + CHECK_INTERVAL
        return 0

    cdef int orient(self, const double* x, double* value, double* gradient) except -1 nogil:
        """Checks an objective's value, and turns it and its gradient to the minimised sense."""
        cdef int j
        if not self.sign * value[0] > -INFINITY:
            reject(value[0], x, self.n)
        value[0] *= self.sign
        if gradient != NULL and self.sign < 0:
            for j in range(self.n):
                gradient[j] = -gradient[j]
        return 0


cdef class PythonOracle(UserOracle):
    """Each call gets its own copy of x, and what it returns is copied at once."""

    cdef object fun, jac, hess
    cdef tuple args
    cdef str name, jac_name
    cdef bint objective

    def __init__(self, fun, jac, hess, tuple args, int n, int m, double sign, str name):
        self.fun, self.jac, self.hess, self.args = fun, jac, hess, args
        self.n, self.m, self.sign = n, m, sign
        self.name, self.jac_name = name, name.removesuffix("fun") + "jac"
        self.objective = name == "fun"
        self.has_hessian = hess is not None

    cdef object call(self, function, const double* x):
        if self.args:
            return function(as_array(x, self.n), *self.args)
        return function(as_array(x, self.n))

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        self.poll()
        with gil:
            self.nfev += 1
            value = self.call(self.fun, x)
            if self.jac is True:
                self.njev += 1
                if not isinstance(value, (tuple, list)) or len(value) != 2:
                    raise TypeError(f"with jac=True, {self.name} must return (value, gradient)")
                value, slope = value
            unpack(value, values, 1, self.m, self.name)
            if jacobian != NULL and (self.m > 1 or isfinite(values[0])):
                if self.jac is not True:
                    self.njev += 1
                    slope = self.call(self.jac, x)
                unpack(slope, jacobian, self.m, self.n, self.jac_name)
        if self.objective:
            self.orient(x, values, jacobian)
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t k
        with gil:
            value = self.call(self.hess, x)
            if hasattr(value, "matmat"):
                value = value.matmat(np.eye(self.n))
            unpack(value, out, self.n, self.n, "hess")
        for k in range(<Py_ssize_t>self.n * self.n):
            out[k] *= self.sign
        return 0


cdef class CompiledOracle(UserOracle):
    """Calls a `scipy.LowLevelCallable` without the GIL."""

    cdef object owner
    cdef CompiledFunction function
    cdef void* data
    cdef double* point
    cdef double* gradient

    def __init__(self, fun, int n, double sign):
        capsule = tuple.__getitem__(fun, 0)
        self.owner, self.n, self.sign = fun, n, sign
        self.function = <CompiledFunction>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.data = PyCapsule_GetContext(capsule)
        self.point = self.arena.doubles(n)
        self.gradient = self.arena.doubles(n)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef double* gradient = self.gradient if jacobian == NULL else jacobian
        self.poll()
        memcpy(self.point, x, self.n * sizeof(double))
        memset(gradient, 0, self.n * sizeof(double))
        values[0] = self.function(self.n, self.point, gradient, self.data)
        self.nfev += 1
        self.njev += 1
        return self.orient(x, values, jacobian)


cdef class DifferenceOracle(Oracle):
    """Adds second-order finite differences to an oracle, never stepping outside the bounds."""

    cdef Oracle inner
    cdef object box
    cdef const double* lower
    cdef const double* upper
    cdef double* point
    cdef double* near
    cdef double* far

    def __init__(self, Oracle inner, lower, upper):
        self.inner, self.box = inner, (lower, upper)
        self.n, self.m, self.has_hessian = inner.n, inner.m, inner.has_hessian
        self.noise = 2.0**-50 / STEP
        self.lower, self.upper = doubles(lower, self.n), doubles(upper, self.n)
        self.point = self.arena.doubles(self.n)
        self.near, self.far = self.arena.doubles(self.m), self.arena.doubles(self.m)

    def watch(self, check):
        self.inner.watch(check)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef int i, j
        cdef double h, a, b, below, above
        self.nfev += 1
        self.inner.evaluate(x, values, NULL)
        if jacobian == NULL or (self.m == 1 and not isfinite(values[0])):
            return 0
        self.njev += 1
        memcpy(self.point, x, self.n * sizeof(double))
        for j in range(self.n):
            below, above = x[j] - self.lower[j], self.upper[j] - x[j]
            # The lattice sets the scale of a variable, until rounding in x does.
            h = fmin(STEP * fmax(1, 1e-3 * fabs(x[j])), 0.4 * fmax(below, above))
            if not h > 0:
                for i in range(self.m):
                    jacobian[i * self.n + j] = 0
                continue
            if fmin(below, above) >= h:
                a, b = h, -h
            elif above > below:
                a, b = h, 2 * h
            else:
                a, b = -h, -2 * h
            self.point[j] = x[j] + a
            a = self.point[j] - x[j]
            self.inner.evaluate(self.point, self.near, NULL)
            self.point[j] = x[j] + b
            b = self.point[j] - x[j]
            self.inner.evaluate(self.point, self.far, NULL)
            self.point[j] = x[j]
            self.nfev += 2
            for i in range(self.m):
                # The slope at x of the parabola through the three values.
                jacobian[i * self.n + j] = NAN if a == b else (
                    (self.near[i] - values[i]) * b / a - (self.far[i] - values[i]) * a / b
                ) / (b - a)
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        return self.inner.hessian(x, out)
