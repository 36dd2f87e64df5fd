"""Values of formulas, gradients in reverse mode, and Hessians by forward over reverse."""

from libc cimport math as c
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, isinf, isnan
from libc.string cimport memcpy, memset

from subgrad._base.support cimport Sum, add_product, doubles, ints

import numpy as np

from subgrad._base import tolerances

cdef double INTEGER_ROW = tolerances.INTEGER_ROW
cdef double VALUE = tolerances.VALUE

ctypedef struct Partials:
    double a, b, aa, ab, bb


cdef inline double power(double a, double b) noexcept nogil:
    if b == 2:
        return a * a
    if b == 0.5:
        return c.sqrt(a)
    return NAN if a == 0 and b < 0 else c.pow(a, b)


cpdef double apply(int op, double a, double b) noexcept nogil:
    # A pole is NaN, like any point outside the domain, so that infinity always means overflow.
    if isnan(a) or isnan(b):
        return NAN
    if op == TIMES:
        return a * b
    elif op == DIVIDE:
        return a / b if b != 0 else NAN
    elif op == MAXIMUM:
        return a if a >= b else b
    elif op == POW or op == POWER:
        return power(a, b)
    elif op == RAISE:
        return c.pow(b, a)
    elif op == ABS:
        return fabs(a)
    elif op == EXP:
        return c.exp(a)
    elif op == LOG:
        return c.log(a) if a > 0 else NAN
    elif op == LOG10:
        return c.log10(a) if a > 0 else NAN
    elif op == SIN:
        return c.sin(a)
    elif op == COS:
        return c.cos(a)
    elif op == TAN:
        return c.tan(a)
    elif op == SINH:
        return c.sinh(a)
    elif op == COSH:
        return c.cosh(a)
    elif op == TANH:
        return c.tanh(a)
    elif op == ASIN:
        return c.asin(a)
    elif op == ACOS:
        return c.acos(a)
    elif op == ATAN:
        return c.atan(a)
    elif op == ASINH:
        return c.asinh(a)
    elif op == ACOSH:
        return c.acosh(a)
    elif op == ATANH:
        return c.atanh(a) if fabs(a) < 1 else NAN
    return c.floor(a)


cdef inline Partials partials(int op, double a, double b, double v) noexcept nogil:
    """The first and second derivatives of v = apply(op, a, b)."""
    cdef Partials d = Partials(0, 0, 0, 0, 0)
    cdef double t
    if op == TIMES:
        d.a, d.b, d.ab = b, a, 1
    elif op == DIVIDE:
        d.a, d.b, d.ab, d.bb = 1 / b, -v / b, -1 / (b * b), 2 * v / (b * b)
    elif op == MAXIMUM:
        d.a, d.b = a >= b, a < b
    elif op == POW or op == POWER:
        if b == 2:
            d.a, d.aa = 2 * a, 2
        elif fabs(v) > 1e-290:
            d.a = b * v / a
            d.aa = (b - 1) * d.a / a
        else:
            d.a, d.aa = b * c.pow(a, b - 1), b * (b - 1) * c.pow(a, b - 2)
        if op == POW and v != 0:
            t = c.log(a)
            d.b, d.ab, d.bb = v * t, v / a * (1 + b * t), v * t * t
    elif op == RAISE:
        t = c.log(b)
        d.a, d.aa = v * t, v * t * t
    elif op == ABS:
        d.a = (a > 0) - (a < 0)
    elif op == EXP:
        d.a = d.aa = v
    elif op == LOG or op == LOG10:
        d.a = (1 if op == LOG else c.M_LOG10E) / a
        d.aa = -d.a / a
    elif op == SIN:
        d.a, d.aa = c.cos(a), -v
    elif op == COS:
        d.a, d.aa = -c.sin(a), -v
    elif op == TAN:
        d.a = 1 + v * v
        d.aa = 2 * v * d.a
    elif op == SINH:
        d.a, d.aa = c.cosh(a), v
    elif op == COSH:
        d.a, d.aa = c.sinh(a), v
    elif op == TANH:
        t = 1 / c.cosh(a)
        d.a, d.aa = t * t, -2 * v * t * t
    elif op == ASIN or op == ACOS:
        t = (1 - a) * (1 + a)
        d.a = (1 if op == ASIN else -1) / c.sqrt(t)
        d.aa = a * d.a / t
    elif op == ATAN:
        d.a = 1 / (1 + a * a)
        d.aa = -2 * a * d.a * d.a
    elif op == ASINH or op == ACOSH:
        t = a * a + 1 if op == ASINH else (a - 1) * (a + 1)
        d.a = 1 / c.sqrt(t)
        d.aa = -a * d.a / t
    elif op == ATANH:
        d.a = 1 / ((1 - a) * (1 + a))
        d.aa = 2 * a * d.a * d.a
    return d


cdef inline Partials partials_at(Tape tape, int k) noexcept nogil:
    cdef const int* operand = tape.operand + tape.start[k]
    cdef double b = tape.result[operand[1]] if tape.op[k] <= POW else tape.parameter[k]
    return partials(tape.op[k], tape.result[operand[0]], b, tape.result[k])


cdef inline bint is_convex_use(Tape tape, int i, double weight) noexcept nogil:
    """Whether the planes of output i stay valid if a term of this weight is underestimated."""
    if tape.lower == NULL:
        return weight > 0
    return isinf(tape.lower[i] if weight > 0 else tape.upper[i])


cdef bint out_of_range(Tape tape, int k) noexcept nogil:
    """Whether slot k, which is no normal double, has overflowed or underflowed."""
    cdef int op = tape.op[k]
    cdef const int* operand = tape.operand + tape.start[k]
    if not fabs(tape.result[k]) < DBL_MIN:
        return isinf(tape.result[k])
    if op == TIMES:
        return tape.result[operand[0]] != 0 and tape.result[operand[1]] != 0
    if op == DIVIDE or op == POW or op == POWER:
        return tape.result[operand[0]] != 0
    return op == EXP or op == RAISE


cdef inline double output(Tape tape, int i) noexcept nogil:
    """Output i, summed in twice the precision, because the terms of a row cancel."""
    cdef int k = tape.slots - tape.m + i, p
    cdef Sum total = Sum(tape.parameter[k], 0.0)
    cdef double size = fabs(total.high), value
    for p in range(tape.start[k], tape.start[k + 1]):
        add_product(&total, tape.weight[p], tape.result[tape.operand[p]])
        size += fabs(tape.weight[p] * tape.result[tape.operand[p]])
    if not isfinite(size):
        tape.extreme |= isinf(size) != 0
        return total.high
    value = total.high + total.low
    if tape.lower != NULL:
        # A row that misses its side by the rounding in its terms holds, as a linear row does.
        if 0 < value - tape.upper[i] <= INTEGER_ROW * size:
            return tape.upper[i]
        if 0 < tape.lower[i] - value <= INTEGER_ROW * size:
            return tape.lower[i]
    return value


cdef class Tape(Oracle):
    """The oracle of a `Code`: of rows between `lower` and `upper`, or else of an objective."""

    def __init__(self, code, lower=None, upper=None):
        self.arrays = code, lower, upper
        self.n, self.m, self.slots = code.n, len(code.first), len(code.op)
        self.op, self.start = ints(code.op, self.slots), ints(code.start, self.slots + 1)
        self.operand = ints(code.operand, self.start[self.slots])
        self.weight = doubles(code.weight, self.start[self.slots])
        self.parameter = doubles(code.parameter, self.slots)
        self.first = ints(code.first, self.m)
        self.row_start = ints(code.row_start, self.m + 1)
        self.column = ints(code.column, self.row_start[self.m])
        self.result = self.arena.doubles(self.slots)
        self.adjoint = self.arena.doubles(self.slots)
        self.saturated = self.arena.doubles(self.m)
        if lower is not None:
            self.lower, self.upper = doubles(lower, self.m), doubles(upper, self.m)
        elif code.smooth:
            self.has_hessian = True
            self.direction = self.arena.doubles(self.slots)
            self.change = self.arena.doubles(self.slots)

    cdef void forward(self, const double* x, bint saturate) noexcept nogil:
        cdef double* v = self.result
        cdef double total
        cdef int k, p, outputs = self.slots - self.m
        memcpy(v, x, self.n * sizeof(double))
        self.extreme = False
        for k in range(self.n, outputs):
            p = self.start[k]
            if self.op[k] == SUM:
                total = self.parameter[k]
                for p in range(self.start[k], self.start[k + 1]):
                    total += self.weight[p] * v[self.operand[p]]
                v[k] = total
            elif self.op[k] == TIMES:
                v[k] = v[self.operand[p]] * v[self.operand[p + 1]]
            elif self.op[k] <= POW:
                v[k] = apply(self.op[k], v[self.operand[p]], v[self.operand[p + 1]])
            else:
                v[k] = apply(self.op[k], v[self.operand[p]], self.parameter[k])
            if not DBL_MIN <= fabs(v[k]) <= DBL_MAX and out_of_range(self, k):
                self.extreme = True
                if saturate:
                    v[k] = c.copysign(DBL_MAX if isinf(v[k]) else DBL_MIN, v[k])
        for k in range(self.m):
            v[outputs + k] = output(self, k)

    cdef void reverse(self, int i) noexcept nogil:
        cdef double* bar = self.adjoint
        cdef double seed
        cdef Partials d
        cdef int k = self.slots - self.m + i, p, last = -1
        for p in range(self.start[k], self.start[k + 1]):
            bar[self.operand[p]] += self.weight[p]
            last = max(last, self.operand[p])
        for k in range(last, self.first[i] - 1, -1):
            seed = bar[k]
            if seed == 0:
                continue
            bar[k] = 0
            if self.op[k] == SUM:
                for p in range(self.start[k], self.start[k + 1]):
                    bar[self.operand[p]] += seed * self.weight[p]
                continue
            d = partials_at(self, k)
            if self.op[k] == ABS and self.result[k] == 0 and not is_convex_use(self, i, seed):
                # The box lies on one side of the kink, and a slope of 0 is not that side's.
                d.a = NAN
            # 0 * inf stays NaN: sqrt(x * y) has no plane at the origin.
            bar[self.operand[self.start[k]]] += seed * d.a
            if self.op[k] <= POW:
                bar[self.operand[self.start[k] + 1]] += seed * d.b

    cdef void discard_spoilt(self, const double* x, double* values) noexcept nogil:
        # The true result lies between the extreme one and its nearest normal double. So an output
        # is known if both give the same value or, for a row, if both satisfy it.
        cdef double other
        cdef int i
        self.forward(x, True)
        memcpy(self.saturated, self.result + self.slots - self.m, self.m * sizeof(double))
        self.forward(x, False)
        for i in range(self.m):
            other = self.saturated[i]
            if isfinite(values[i]) and fabs(other - values[i]) <= VALUE * fabs(other) + 1e-290:
                continue
            if self.lower == NULL or not (self.lower[i] <= other <= self.upper[i]
                                          and self.lower[i] <= values[i] <= self.upper[i]):
                values[i] = NAN

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        cdef int i, p
        self.forward(x, False)
        memcpy(values, self.result + self.slots - self.m, self.m * sizeof(double))
        if self.extreme:
            self.discard_spoilt(x, values)
        if self.lower == NULL and not isfinite(values[0]):
            values[0] = INFINITY
        self.nfev += 1
        if jacobian == NULL:
            return 0
        self.njev += 1
        memset(jacobian, 0, <size_t>self.m * self.n * sizeof(double))
        for i in range(self.m):
            self.reverse(i)
            for p in range(self.row_start[i], self.row_start[i + 1]):
                jacobian[<size_t>i * self.n + self.column[p]] = self.adjoint[self.column[p]]
                self.adjoint[self.column[p]] = 0
        return 0

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        cdef double* bar = self.adjoint
        cdef double* dot = self.direction
        cdef double* change = self.change
        cdef Partials d
        cdef int k, p, q, a, b
        self.forward(x, False)
        memset(out, 0, <size_t>self.n * self.n * sizeof(double))
        for q in range(self.row_start[1]):
            memset(dot, 0, self.slots * sizeof(double))
            memset(change, 0, self.slots * sizeof(double))
            dot[self.column[q]] = 1
            for k in range(self.n, self.slots):
                if self.op[k] == SUM:
                    for p in range(self.start[k], self.start[k + 1]):
                        dot[k] += self.weight[p] * dot[self.operand[p]]
                    continue
                a, b = self.operand[self.start[k]], self.operand[self.start[k + 1] - 1]
                if dot[a] != 0 or dot[b] != 0:
                    d = partials_at(self, k)
                    dot[k] = d.a * dot[a] + d.b * dot[b]
            bar[self.slots - 1] = 1
            for k in range(self.slots - 1, self.n - 1, -1):
                if self.op[k] == SUM:
                    for p in range(self.start[k], self.start[k + 1]):
                        bar[self.operand[p]] += self.weight[p] * bar[k]
                        change[self.operand[p]] += self.weight[p] * change[k]
                    continue
                # With one operand b is a, and the derivatives by b are 0.
                a, b = self.operand[self.start[k]], self.operand[self.start[k + 1] - 1]
                d = partials_at(self, k)
                bar[a] += d.a * bar[k]
                bar[b] += d.b * bar[k]
                if change[k] != 0 or dot[a] != 0 or dot[b] != 0:
                    change[a] += d.a * change[k] + bar[k] * (d.aa * dot[a] + d.ab * dot[b])
                    change[b] += d.b * change[k] + bar[k] * (d.ab * dot[a] + d.bb * dot[b])
            memcpy(out + <size_t>self.column[q] * self.n, change, self.n * sizeof(double))
            memset(bar, 0, self.slots * sizeof(double))
        return 0

    def sparse(self, x):
        """The m values, and the Jacobian's entries in the order of its pattern."""
        x = np.ascontiguousarray(x, dtype=float)
        values, entries = np.empty(self.m), np.empty(self.row_start[self.m])
        cdef double* entry = doubles(entries, self.row_start[self.m])
        cdef int i, p
        self.evaluate(doubles(x, self.n), doubles(values, self.m), NULL)
        self.njev += 1
        for i in range(self.m):
            self.reverse(i)
            for p in range(self.row_start[i], self.row_start[i + 1]):
                entry[p] = self.adjoint[self.column[p]]
                self.adjoint[self.column[p]] = 0
        return values, entries
