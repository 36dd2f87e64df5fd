"""The quadratic programs of a tree whose Hessian and rows stay the same."""

from libc.math cimport INFINITY, fabs, isinf
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles
from subgrad._linalg.dense cimport axpy, combine, dot, padded, short_axpy, short_dot
from subgrad._nlp.activeset cimport FOUND, LOST, NO_STEP, NOT_YET

# A pivot this small, beside the terms that it is made of, means a dependent constraint.
cdef double DEPENDENT = 1e-12
# The doubles that the saved states may take.
cdef Py_ssize_t MEMORY = 2**22

cdef enum:
    CANDIDATES = 32


cdef inline Py_ssize_t packed(Py_ssize_t rows) noexcept nogil:
    return rows * (rows + 1) // 2


cdef void forward(WorkingSet self, double* z) noexcept nogil:
    cdef const double* row = self.factor
    cdef int i
    for i in range(self.count):
        z[i] -= short_dot(i, row, z) if i < 8 else dot(i, row, z)
        row += i + 1


cdef void backward(WorkingSet self, double* r) noexcept nogil:
    cdef int i
    for i in range(self.count - 1, 0, -1):
        if r[i] == 0:
            continue
        if i < 8:
            short_axpy(i, -r[i], self.factor + packed(i), r)
        else:
            axpy(i, -r[i], self.factor + packed(i), r)


cdef void remove(WorkingSet self, int gone) noexcept nogil:
    """Drops a member. The later rows of the factor move up, and get a rank-one update."""
    cdef double* p = self.weights + 2 * self.stride
    cdef double* beta = p + self.stride
    cdef double alpha = self.factor[packed(gone + 1) - 1], w, pivot
    cdef const double* old
    cdef double* new
    cdef int i, j
    self.side[self.member[gone]], self.y[self.member[gone]] = 0, 0
    self.count -= 1
    self.age += 1
    for i in range(gone, self.count):
        old, new = self.factor + packed(i + 1), self.factor + packed(i)
        memcpy(new, old, gone * sizeof(double))
        w = old[gone]
        for j in range(gone, i):
            w -= p[j] * old[j + 1]
            new[j] = old[j + 1] + beta[j] * w
        pivot = old[i + 1] + alpha * w * w
        p[i], beta[i] = w, alpha * w / pivot
        alpha *= old[i + 1] / pivot
        new[i], self.member[i] = pivot, self.member[i + 1]


cdef inline double held_at(WorkingSet self, int k) noexcept nogil:
    return self.low[k] if self.side[k] < 0 else self.high[k]


cdef void start(WorkingSet self) noexcept nogil:
    """Solves for the members' multipliers, and drops members until all have the right sign."""
    cdef double* z = self.weights + self.stride
    cdef int i, k, before = -1
    for i in range(self.count - 1, -1, -1):
        if isinf(held_at(self, self.member[i])):
            remove(self, i)
    while self.count != before:
        before = self.count
        for i in range(self.count):
            z[i] = held_at(self, self.member[i]) - self.base[self.member[i]]
        forward(self, z)
        for i in range(self.count):
            z[i] /= self.factor[packed(i + 1) - 1]
        backward(self, z)
        for i in range(self.count - 1, -1, -1):
            k = self.member[i]
            self.y[k] = z[i]
            if self.side[k] * z[i] > 0:
                if self.low[k] < self.high[k]:
                    remove(self, i)
                else:
                    self.side[k] = -self.side[k]


cdef inline double violation(WorkingSet self, int k) noexcept nogil:
    return max(self.low[k] - self.value[k], self.value[k] - self.high[k])


cdef int most_violated(WorkingSet self, int* best, int wanted) noexcept nogil:
    """Lists up to `wanted` quantities, the worst first, and returns how many."""
    cdef double[CANDIDATES] scores
    cdef double score
    cdef int i, k, found = 0
    for k in range(self.size):
        score = violation(self, k)
        if not score > self.tolerance[k]:
            continue
        score *= score / self.weights[k]
        if found == wanted and score <= scores[found - 1]:
            continue
        found = min(found + 1, wanted)
        i = found - 1
        while i and scores[i - 1] < score:
            scores[i], best[i] = scores[i - 1], best[i - 1]
            i -= 1
        scores[i], best[i] = score, k
    return found


cdef Answer add(WorkingSet self, int p) noexcept nogil:
    """Raises p's multiplier until p holds, and drops the members whose own reach zero."""
    cdef const double* row = self.S + <Py_ssize_t>p * self.stride
    cdef double* r = self.weights + self.stride
    cdef double* new
    cdef double sign = 1 if self.value[p] < self.low[p] else -1
    cdef double excess = violation(self, p)
    cdef double pivot, size, step, rate
    cdef int i, k, block
    while True:
        new, pivot, size = self.factor + packed(self.count), row[p], self.nominal[p]
        for i in range(self.count):
            r[i] = row[self.member[i]]
        forward(self, r)
        for i in range(self.count):
            new[i] = r[i] / self.factor[packed(i + 1) - 1]
            pivot -= new[i] * r[i]
            r[i] = new[i]
        backward(self, r)
        for i in range(self.count):
            size += r[i] * r[i] * self.nominal[self.member[i]]
        if not (pivot > DEPENDENT * size and self.count < self.capacity):
            pivot = 0
        block, step = -1, excess / pivot if pivot else INFINITY
        for i in range(self.count):
            k = self.member[i]
            rate = -sign * r[i] * self.side[k]
            if (rate > 0 and -self.side[k] * self.y[k] < step * rate and self.low[k] < self.high[k]
                    and rate * rate * self.nominal[k] > 1e-20 * size):
                block, step = i, max(-self.side[k] * self.y[k], 0.0) / rate
        if not step < INFINITY:
            for i in range(self.count):
                self.y[self.member[i]] = -sign * r[i]
            self.y[p] = sign
            memset(self.value, 0, self.stride * sizeof(double))
            combine(self.size, self.stride, self.stride, self.y, self.S, self.value)
            return NO_STEP if step == INFINITY else LOST
        for i in range(self.count):
            self.y[self.member[i]] -= sign * step * r[i]
        self.y[p] += sign * step
        if block < 0:
            new[self.count], self.member[self.count], self.side[p] = pivot, p, -<int>sign
            self.count += 1
            return FOUND
        excess = max(excess - step * pivot, 0.0)
        remove(self, block)


cdef class WorkingSet:
    def __init__(self, S, nominal, int capacity):
        """`S` has padded rows. `capacity` is its rank, less the equations."""
        cdef int stride = padded(len(S)), k
        self.arena, self.arrays = Arena.__new__(Arena), (S, nominal)
        self.size, self.stride, self.capacity = len(S), stride, capacity
        self.S, self.nominal = doubles(S, self.size * stride), doubles(nominal, self.size)
        self.low = self.arena.doubles(10 * stride)
        self.high, self.tolerance = self.low + stride, self.low + 2 * stride
        self.base, self.value = self.low + 3 * stride, self.low + 4 * stride
        self.y, self.weights = self.low + 5 * stride, self.low + 6 * stride
        for k in range(self.size):
            self.weights[k] = max(fabs(self.S[k * (stride + 1)]), 1e-6 * self.nominal[k], 1e-300)
        self.member, self.side = self.arena.ints(capacity + 1), self.arena.ints(self.size)
        self.factor = self.arena.doubles(packed(capacity + 1))
        self.slots = min(max(MEMORY // packed(capacity + 1), 2), 8 * capacity + 2)
        self.saved_factors = self.arena.doubles(self.slots * packed(capacity))
        self.saved_sets = self.arena.ints(self.slots * (2 * capacity + 2))

    cdef void clear(self) noexcept nogil:
        cdef int i
        for i in range(self.count):
            self.side[self.member[i]] = 0
        self.count = self.age = 0

    cdef void save(self, int slot) noexcept nogil:
        cdef int* saved = self.saved_sets + slot * (2 * self.capacity + 2)
        cdef int i
        saved[0], saved[1] = self.count, self.age
        for i in range(self.count):
            saved[2 * i + 2], saved[2 * i + 3] = self.member[i], self.side[self.member[i]]
        memcpy(self.saved_factors + slot * packed(self.capacity), self.factor,
               packed(self.count) * sizeof(double))

    cdef void restore(self, int slot) noexcept nogil:
        cdef const int* saved = self.saved_sets + slot * (2 * self.capacity + 2)
        cdef int i
        self.clear()
        self.count, self.age = saved[0], saved[1]
        for i in range(self.count):
            self.member[i] = saved[2 * i + 2]
            self.side[self.member[i]] = saved[2 * i + 3]
        memcpy(self.factor, self.saved_factors + slot * packed(self.capacity),
               packed(self.count) * sizeof(double))

    cdef double compliance(self, int k) noexcept nogil:
        cdef const double* row = self.S + <Py_ssize_t>k * self.stride
        cdef double* z = self.weights + self.stride
        cdef double pivot = row[k]
        cdef int i
        for i in range(self.count):
            z[i] = row[self.member[i]]
        forward(self, z)
        for i in range(self.count):
            pivot -= z[i] * z[i] / self.factor[packed(i + 1) - 1]
        return max(pivot, 1e-6 * self.weights[k])

    cdef void rebase(self, const double* values, const double* steps) noexcept nogil:
        memcpy(self.base, values, self.size * sizeof(double))
        combine(self.size, self.stride, self.stride, steps, self.S, self.base)

    cdef Answer solve(self, int steps, double enough) noexcept nogil:
        cdef int[CANDIDATES] candidates
        cdef const double* row
        cdef Answer answer
        cdef double total
        cdef int a, i, k, p, found
        memset(self.y, 0, self.stride * sizeof(double))
        start(self)
        while True:
            memcpy(self.value, self.base, self.stride * sizeof(double))
            combine(self.size, self.stride, self.stride, self.y, self.S, self.value)
            self.rise = 0
            for i in range(self.count):
                k = self.member[i]
                self.value[k] = held_at(self, k)
                self.rise += 0.5 * self.y[k] * (self.value[k] - self.base[k])
            found = most_violated(self, candidates, min(1 + self.count // 8, <int>CANDIDATES))
            if found == 0:
                return FOUND
            if steps <= 0 or self.rise >= enough:
                return NOT_YET
            # All values cost as much as several additions, so several are made between two looks.
            for a in range(found):
                p = candidates[a]
                if a:
                    row, total = self.S + <Py_ssize_t>p * self.stride, self.base[p]
                    for i in range(self.count):
                        total += self.y[self.member[i]] * row[self.member[i]]
                    self.value[p] = total
                if violation(self, p) > self.tolerance[p]:
                    steps -= 1
                    answer = add(self, p)
                    if answer != FOUND:
                        return answer
