"""Oracles that call the user's code: Python functions, C functions, and finite differences."""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isfinite
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._oracle.oracle cimport Oracle

import numpy as np
from scipy import sparse

from subgrad._oracle.hints import explain

cnp.import_array()

ctypedef double (*CompiledFunction)(int, const double*, double*, void*) noexcept nogil

cdef double STEP = 2.0**-17  # near the cube root of the machine precision
cdef double LONG_STEP = 2.0**15  # in steps
cdef double BLUR = 2.0**-49  # rounding in a second difference, relative to the terms
cdef double SLIGHT = 1e-8  # a kink this small beside the slope is not looked for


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


cdef class UserOracle(Oracle):
    cdef double sign
    cdef bint noted[2]          # whether `seen` has been told of no value, and of one
    cdef public dict seen       # "value": True; and "no value": the first such result, and its x

    cdef int orient(self, const double* x, double* value, double* gradient) except -1 nogil:
        """Turns an objective's value and gradient to the minimised sense. No value becomes inf."""
        cdef int j
        cdef bint defined = self.sign * value[0] > -INFINITY
        if not self.noted[defined]:
            with gil:
                self.noted[defined] = True
                if self.seen is not None and defined:
                    self.seen["value"] = True
                elif self.seen is not None:
                    self.seen.setdefault("no value", (value[0], as_array(x, self.n)))
        value[0] = self.sign * value[0] if defined else INFINITY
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
        try:
            if self.args:
                return function(as_array(x, self.n), *self.args)
            return function(as_array(x, self.n))
        except Exception as error:
            if not getattr(function, "whole", False):
                explain(error)
            raise

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        self.poll()
        with gil:
            value = self.call(self.fun, x)
            self.nfev += 1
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
    cdef bint aborts            # no value is an error
    cdef CompiledFunction function
    cdef void* data
    cdef double* point
    cdef double* gradient

    def __init__(self, fun, int n, double sign, bint aborts):
        capsule = tuple.__getitem__(fun, 0)
        self.owner, self.n, self.sign, self.aborts = fun, n, sign, aborts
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
        if self.aborts and not self.sign * values[0] > -INFINITY:
            with gil:
                name = "NaN" if values[0] != values[0] else values[0]
                raise ValueError(f"fun returned {name} at x = {as_array(x, self.n)}")
        return self.orient(x, values, jacobian)


cdef class DifferenceOracle(Oracle):
    """Adds second-order finite differences to an oracle, never stepping outside the bounds.

    Differences across a kink make no subgradient, so a row that has one gets slopes of NaN.
    """

    cdef Oracle inner
    cdef object box
    cdef const double* lower
    cdef const double* upper
    cdef double* point
    cdef double* step
    cdef double* inward         # the steps of the variables that are at a bound
    cdef double* smooth         # n by m: the last bend that was seen to be no kink
    # For each row, along `step`: f(x + t step) = f(x) + rise t + bend t^2, to within `blur`.
    cdef double* rise
    cdef double* bend
    cdef double* blur
    cdef double* near
    cdef double* far
    cdef double* kinked

    def __init__(self, Oracle inner, lower, upper):
        cdef int n = inner.n, m = inner.m
        self.inner, self.box = inner, (lower, upper)
        self.n, self.m, self.has_hessian = n, m, inner.has_hessian
        self.noise = 2.0**-50 / STEP
        self.lower, self.upper = doubles(lower, n), doubles(upper, n)
        self.point, self.step = self.arena.doubles(n), self.arena.doubles(n)
        self.inward, self.smooth = self.arena.doubles(n), self.arena.doubles(<Py_ssize_t>n * m)
        self.rise, self.bend = self.arena.doubles(m), self.arena.doubles(m)
        self.near, self.far = self.arena.doubles(m), self.arena.doubles(m)
        self.blur, self.kinked = self.arena.doubles(m), self.arena.doubles(m)

    def watch(self, check):
        self.inner.watch(check)

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef int i, j, n = self.n
        self.inner.evaluate(x, values, NULL)
        self.nfev += 1
        if jacobian == NULL or (self.m == 1 and not isfinite(values[0])):
            return 0
        self.njev += 1
        memset(self.step, 0, n * sizeof(double))
        memset(self.kinked, 0, self.m * sizeof(double))
        for j in range(n):
            self.difference(j, x, values, jacobian)
            self.step[j] = 0
        self.test_corner(x, values, jacobian)
        for i in range(self.m):
            for j in range(n if self.kinked[i] else 0):
                jacobian[i * n + j] = NAN
        return 0

    cdef int sample(self, const double* x, double t, double* out) except -1 nogil:
        cdef int j
        for j in range(self.n):
            self.point[j] = fmin(fmax(x[j] + t * self.step[j], self.lower[j]), self.upper[j])
        self.inner.evaluate(self.point, out, NULL)
        self.nfev += 1
        return 0

    cdef int difference(self, int j, const double* x, const double* values,
                        double* jacobian) except -1 nogil:
        """Column j: the slopes at x of the parabolas through three values."""
        cdef double below = x[j] - self.lower[j], above = self.upper[j] - x[j], a, b, t, ahead
        # The lattice sets the scale of a variable, until rounding in x does.
        cdef double h = fmin(STEP * fmax(1, 1e-3 * fabs(x[j])), 0.4 * fmax(below, above))
        cdef double* smooth = self.smooth + <Py_ssize_t>j * self.m
        cdef bint doubtful = False
        cdef int i
        self.inward[j] = 0
        if not h > 0:
            for i in range(self.m):
                jacobian[i * self.n + j] = 0
            return 0
        self.step[j], t = h if above >= below else -h, -1 if fmin(below, above) >= h else 2
        self.sample(x, 1, self.near)
        a = self.point[j] - x[j]
        self.sample(x, t, self.far)
        b = self.point[j] - x[j]
        self.step[j], self.inward[j] = a, a if t > 0 else 0
        for i in range(self.m):
            if a == b or a == 0:
                jacobian[i * self.n + j] = NAN
                continue
            ahead = self.near[i] - values[i]
            jacobian[i * self.n + j] = (ahead * b / a - (self.far[i] - values[i]) * a / b) / (b - a)
            self.rise[i] = jacobian[i * self.n + j] * a
            self.bend[i] = ahead - self.rise[i]
            self.blur[i] = BLUR * (fabs(values[i]) + fabs(jacobian[i * self.n + j] * x[j]))
            self.blur[i] += SLIGHT * fabs(self.rise[i])
            if fabs(self.bend[i] - smooth[i]) > self.blur[i] + 0.5 * fabs(smooth[i]):
                doubtful |= fabs(self.bend[i]) > self.blur[i] and not self.kinked[i]
        if doubtful and a != b and a != 0:
            self.confirm(x, values, 0.3 * t)
            for i in range(self.m):
                smooth[i] = 0 if self.kinked[i] else self.bend[i]
        return 0

    cdef int test_corner(self, const double* x, const double* values,
                         const double* jacobian) except -1 nogil:
        """Tests for a kink at a corner of the box: the one-sided slopes then do not add up."""
        cdef int i, j, edges = 0
        cdef bint doubtful = False
        cdef double slope
        for j in range(self.n):
            self.step[j] = self.inward[j]
            edges += self.step[j] != 0
        if edges < 2:
            return 0
        self.sample(x, 1, self.near)
        for i in range(self.m):
            self.rise[i], self.blur[i] = 0, BLUR * edges * fabs(values[i])
            for j in range(self.n):
                slope = jacobian[i * self.n + j]
                self.rise[i] += slope * self.step[j]
                self.blur[i] += fabs(slope) * (BLUR * fabs(x[j]) + SLIGHT * fabs(self.step[j]))
            self.bend[i] = self.near[i] - values[i] - self.rise[i]
            doubtful |= fabs(self.bend[i]) > self.blur[i] and not self.kinked[i]
        if doubtful:
            self.confirm(x, values, 0.25)
        return 0

    cdef int confirm(self, const double* x, const double* values, double t) except -1 nogil:
        """Marks the rows that leave their parabolas at the smaller steps 1/2 and t."""
        cdef double reach = LONG_STEP, miss
        cdef bint missed = False
        cdef int i, j
        self.sample(x, 0.5, self.near)
        self.sample(x, t, self.far)
        for i in range(self.m):
            miss = fmax(
                fabs(self.near[i] - values[i] - 0.5 * (self.rise[i] + 0.5 * self.bend[i])),
                fabs(self.far[i] - values[i] - t * (self.rise[i] + t * self.bend[i])),
            )
            self.near[i] = miss if miss > self.blur[i] + 0.01 * fabs(self.bend[i]) else 0
            missed |= self.near[i] > 0
        if not missed:
            return 0
        # Rounding noise and smooth terms such as x^4 at 0 also deviate from the parabola. Unlike
        # at a kink, the deviation is then small beside the curvature over a long step.
        for j in range(self.n):
            if self.step[j] != 0:
                miss = (self.upper[j] if self.step[j] > 0 else self.lower[j]) - x[j]
                reach = fmin(reach, 0.5 * miss / self.step[j])
        self.sample(x, reach, self.far)
        for i in range(self.m):
            miss = fabs(self.far[i] - values[i] - reach * self.rise[i]) / (reach * reach)
            if self.near[i] > (2 * miss if isfinite(miss) and reach > 64 else 0):
                self.kinked[i] = 1
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        return self.inner.hessian(x, out)
