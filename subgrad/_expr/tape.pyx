"""Values of formulas, gradients in reverse mode, and Hessians by forward over reverse."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isinf, isnan
from libc.string cimport memcpy, memset

from subgrad._base.support cimport Sum, add_product, doubles, ints
from subgrad._expr.operators cimport Partials, Range
from subgrad._expr.vector_math cimport sg_all_normal
from subgrad._linalg.dense cimport axpy

import numpy as np

from subgrad._base import tolerances
from subgrad._expr.array_steps import array_step
from subgrad._expr.operators import operator_of

cdef double INTEGER_ROW = tolerances.INTEGER_ROW
cdef double VALUE = tolerances.VALUE
# From this many slots on, an evaluation takes long enough to look for limits first.
cdef int LONG = 20000


cdef inline const double* second(Tape tape, int k) noexcept nogil:
    """The second operand of an operator's step, or its parameter."""
    if tape.start[k + 1] - tape.start[k] == 2:
        return tape.result + tape.operand[tape.start[k] + 1]
    return tape.parameter + k


cdef inline bint is_convex_use(Tape tape, int i, double weight) noexcept nogil:
    """Whether the planes of output i stay valid if a term of this weight is underestimated."""
    if tape.lower == NULL:
        return weight > 0
    return isinf(tape.lower[i] if weight > 0 else tape.upper[i])


cdef void note_extremes(Tape tape, int k, bint saturate) noexcept nogil:
    """Looks for results of step k that have overflowed or underflowed."""
    cdef double* v = tape.result + tape.base[k]
    cdef double a, b
    cdef int i, arity = tape.start[k + 1] - tape.start[k]
    for i in range(tape.base[k + 1] - tape.base[k]):
        if not isinf(v[i]):
            if not (fabs(v[i]) < DBL_MIN and Op.SUM < tape.op[k] < Op.SELECT):
                continue
            a, b = tape.result[tape.operand[tape.start[k]] + i], second(tape, k)[i * (arity - 1)]
            if not (<Operator>tape.rule[k]).underflows(Range(a, a), Range(b, b)):
                continue
        tape.extreme = True
        if saturate:
            v[i] = copysign(DBL_MAX if isinf(v[i]) else DBL_MIN, v[i])


cdef inline double output(Tape tape, int i) noexcept nogil:
    """Output i, summed in twice the precision, because the terms of a row cancel."""
    cdef int k = tape.steps - tape.m + i, p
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


cdef inline int chosen(Tape tape, int k, int i) noexcept nogil:
    """The slot that entry i of a selection copies. A condition that is NaN is copied itself."""
    cdef const int* operand = tape.operand + tape.start[k]
    cdef double condition = tape.result[operand[0] + i]
    return i + operand[1 if condition > 0.5 else 2 if condition <= 0.5 else 0]


cdef inline void pass_on(Tape tape, int k, double* slots, bint constant) noexcept nogil:
    """Applies step k, which is no operator, to `slots`. A linear one may leave out its constant."""
    cdef double* v = slots + tape.base[k]
    cdef double total = tape.parameter[k] if constant else 0
    cdef int i, p, count = tape.base[k + 1] - tape.base[k]
    if tape.op[k] == Op.SELECT:
        for i in range(count):
            v[i] = slots[chosen(tape, k, i)]
    elif tape.op[k] != Op.SUM:
        (<ArrayStep>tape.rule[k]).forward(slots, v, constant)
    elif count == 1:
        for p in range(tape.start[k], tape.start[k + 1]):
            total += tape.weight[p] * slots[tape.operand[p]]
        v[0] = total
    else:
        for i in range(count):
            v[i] = total
        for p in range(tape.start[k], tape.start[k + 1]):
            axpy(count, tape.weight[p], slots + tape.operand[p], v)


cdef inline void pass_back(Tape tape, int k, double* adjoints) noexcept nogil:
    """The transpose of `pass_on`."""
    cdef double* seed = adjoints + tape.base[k]
    cdef int i, p, count = tape.base[k + 1] - tape.base[k]
    if tape.op[k] == Op.SELECT:
        for i in range(count):
            adjoints[chosen(tape, k, i)] += seed[i]
    elif tape.op[k] != Op.SUM:
        (<ArrayStep>tape.rule[k]).reverse(seed, adjoints)
    elif count == 1:
        for p in range(tape.start[k], tape.start[k + 1]):
            adjoints[tape.operand[p]] += seed[0] * tape.weight[p]
    else:
        for p in range(tape.start[k], tape.start[k + 1]):
            axpy(count, tape.weight[p], seed, adjoints + tape.operand[p])


cdef inline bint has_seed(const double* seed, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        if seed[i] != 0:
            return True
    return False


cdef inline void keep_seeds(Tape tape, int a, const double* seed, int count) noexcept nogil:
    """Gives an operand that is 0 a trace of a seed, where its slope has made that 0 too.

    A root below it then shows its infinite slope: sqrt(x) * sqrt(y) has no plane at the origin.
    """
    cdef int p
    for p in range(count if a >= tape.n else 0):
        if tape.result[a + p] == 0 and tape.adjoint[a + p] == 0 and seed[p] != 0:
            tape.adjoint[a + p] = copysign(1e-200, seed[p])


cdef class Tape(Oracle):
    """The oracle of a `Code`: of rows between `lower` and `upper`, or else of an objective."""

    def __init__(self, code, lower=None, upper=None):
        self.code, self.n, self.m, self.steps = code, code.n, len(code.first), len(code.op)
        base = np.arange(self.steps + 1, dtype=np.int32) if code.base is None else code.base
        rules = []
        self.arrays = base, rules, lower, upper
        self.op, self.start = ints(code.op, self.steps), ints(code.start, self.steps + 1)
        self.base = ints(base, self.steps + 1)
        self.slots = self.base[self.steps]
        self.operand = ints(code.operand, self.start[self.steps])
        self.weight = doubles(code.weight, self.start[self.steps])
        self.parameter = doubles(code.parameter, self.steps)
        self.first, self.last = ints(code.first, self.m), self.arena.ints(self.m)
        self.row_start = ints(code.row_start, self.m + 1)
        self.column = ints(code.column, self.row_start[self.m])
        self.rule = <void**>self.arena.take(self.steps, sizeof(void*))
        cdef int i, k, p, slot
        for k in range(self.n, self.steps):
            if self.op[k] == Op.SUM or self.op[k] == Op.SELECT:
                continue
            data, count = code.data.get(k, ()), self.base[k + 1] - self.base[k]
            rule = (array_step(self.op[k], *data) if self.op[k] >= Op.LINEAR
                    else operator_of(self.op[k], data, count))
            rules.append(rule)
            self.rule[k] = <void*>rule
        for i in range(self.m):
            slot, k = -1, self.steps - self.m + i
            for p in range(self.start[k], self.start[k + 1]):
                slot = max(slot, self.operand[p])
            self.last[i] = slot if code.base is None else base.searchsorted(slot)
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
        cdef double* v
        cdef double a, b
        cdef int k, count, outputs = self.steps - self.m
        memcpy(self.result, x, self.n * sizeof(double))
        self.extreme = False
        for k in range(self.n, outputs):
            v, count = self.result + self.base[k], self.base[k + 1] - self.base[k]
            if not Op.SUM < self.op[k] < Op.SELECT:
                pass_on(self, k, self.result, True)
            elif count > 1:
                (<Operator>self.rule[k]).values(
                    count, self.result + self.operand[self.start[k]], second(self, k), v)
            else:
                a, b = self.result[self.operand[self.start[k]]], second(self, k)[0]
                v[0] = (a * b if self.op[k] == Op.TIMES else NAN if isnan(a) or isnan(b)
                        else (<Operator>self.rule[k]).value(a, b))
            if not (DBL_MIN <= fabs(v[0]) <= DBL_MAX if count == 1
                    else sg_all_normal(count, v, True)):
                note_extremes(self, k, saturate)
        for k in range(self.m):
            self.result[self.slots - self.m + k] = output(self, k)

    cdef void reverse(self, int i) noexcept nogil:
        cdef double* bar = self.adjoint
        cdef double* seed
        cdef Partials d
        cdef int k = self.steps - self.m + i, p, a, b, count
        for p in range(self.start[k], self.start[k + 1]):
            bar[self.operand[p]] += self.weight[p]
        for k in range(self.last[i], self.first[i] - 1, -1):
            seed, count = bar + self.base[k], self.base[k + 1] - self.base[k]
            if not has_seed(seed, count):
                continue
            if not Op.SUM < self.op[k] < Op.SELECT:
                pass_back(self, k, bar)
            else:
                a, b = self.operand[self.start[k]], self.operand[self.start[k + 1] - 1]
                if count > 1:
                    (<Operator>self.rule[k]).adjoin(count, self.result + a, second(self, k),
                                                    self.result + self.base[k], seed, bar + a,
                                                    bar + b)
                else:
                    d = (<Operator>self.rule[k]).partials(self.result[a], second(self, k)[0],
                                                          self.result[self.base[k]])
                    # 0 * inf stays NaN: sqrt(x * y) has no plane at the origin.
                    bar[a] += seed[0] * d.a
                    if self.start[k + 1] - self.start[k] == 2:
                        bar[b] += seed[0] * d.b
                if self.op[k] == Op.TIMES or self.op[k] == Op.POWER:
                    keep_seeds(self, a, seed, count)
                    keep_seeds(self, b, seed, count * (a != b))
                for p in range(count if self.op[k] == Op.ABS else 0):
                    if seed[p] != 0 == self.result[a + p] and not is_convex_use(self, i, seed[p]):
                        # The box lies on one side of the kink, and a slope of 0 is not that side's.
                        bar[a + p] = NAN
            if count == 1:
                seed[0] = 0
            else:
                memset(seed, 0, count * sizeof(double))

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
        if self.slots > LONG:
            self.poll()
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
        cdef int i, k, q, a, b, v, stride
        self.forward(x, False)
        memset(out, 0, <size_t>self.n * self.n * sizeof(double))
        for q in range(self.row_start[1]):
            memset(dot, 0, self.slots * sizeof(double))
            memset(change, 0, self.slots * sizeof(double))
            dot[self.column[q]] = 1
            for k in range(self.n, self.steps):
                if not Op.SUM < self.op[k] < Op.SELECT:
                    pass_on(self, k, dot, False)
                    continue
                stride = self.start[k + 1] - self.start[k] - 1
                for i in range(self.base[k + 1] - self.base[k]):
                    # With one operand b is a, and the derivatives by b are 0.
                    a, b = self.operand[self.start[k]] + i, self.operand[self.start[k] + stride] + i
                    v = self.base[k] + i
                    if dot[a] != 0 or dot[b] != 0:
                        d = (<Operator>self.rule[k]).partials(
                            self.result[a], second(self, k)[i * stride], self.result[v])
                        dot[v] = d.a * dot[a] + d.b * dot[b]
            bar[self.slots - 1] = 1
            for k in range(self.steps - 1, self.n - 1, -1):
                if not Op.SUM < self.op[k] < Op.SELECT:
                    pass_back(self, k, bar)
                    pass_back(self, k, change)
                    continue
                stride = self.start[k + 1] - self.start[k] - 1
                for i in range(self.base[k + 1] - self.base[k]):
                    a, b = self.operand[self.start[k]] + i, self.operand[self.start[k] + stride] + i
                    v = self.base[k] + i
                    d = (<Operator>self.rule[k]).partials(
                        self.result[a], second(self, k)[i * stride], self.result[v])
                    bar[a] += d.a * bar[v]
                    bar[b] += d.b * bar[v]
                    if change[v] != 0 or dot[a] != 0 or dot[b] != 0:
                        change[a] += d.a * change[v] + bar[v] * (d.aa * dot[a] + d.ab * dot[b])
                        change[b] += d.b * change[v] + bar[v] * (d.ab * dot[a] + d.bb * dot[b])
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
