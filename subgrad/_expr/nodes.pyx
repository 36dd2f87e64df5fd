"""The nodes of a graph in flat arrays, and the steps on them that are taken most often."""

cimport cython
from cpython.object cimport PyTypeObject
from libc.math cimport INFINITY, isfinite
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy, memset

from subgrad._base.support cimport doubles, ints
from subgrad._expr.operators cimport Op

from typing import NamedTuple

import numpy as np

from subgrad._expr import operators

cdef extern from "Python.h":
    """
    #define new_tuple(kind, arguments) PyTuple_Type.tp_new(kind, arguments, NULL)
    """
    object new_tuple(PyTypeObject* kind, tuple arguments)
    void PyObject_GC_UnTrack(void* item)

cdef enum:
    SCANNED = 8  # up to this many keys are found without a table
    STEPS_BETWEEN_CHECKS = 1000

cdef list OPS = sorted(operators.Op.__members__.values())
cdef object apply = operators.apply


cdef object named(type kind, tuple fields):
    made = new_tuple(<PyTypeObject*>kind, (fields,))
    # These hold numbers alone, and so no cycle. The collector would walk millions of them.
    PyObject_GC_UnTrack(<void*>made)
    return made


class Node(NamedTuple):
    op: operators.Op
    operands: tuple
    weights: tuple = ()
    parameter: float = 0.0


class Form(NamedTuple):
    """``constant`` plus weighted terms: variables, and nodes that are not sums."""

    terms: dict
    constant: float = 0.0

    @property
    def linear(self):
        for k in terms_of(self):
            if <int>k >= 0:
                return False
        return True

    def scaled(self, double factor):
        terms = {k: factor * <double>w for k, w in terms_of(self).items()}
        return named(Form, (terms, factor * <double>self[1]))


cdef void* resized(void* block, Py_ssize_t count, size_t size) except NULL:
    block = realloc(block, max(count, 1) * size) if count < 2**31 - 1 else NULL
    if block == NULL:
        raise MemoryError(f"cannot allocate {count} items of {size} bytes")
    return block


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return ((<const int*>a)[0] > (<const int*>b)[0]) - ((<const int*>a)[0] < (<const int*>b)[0])


cdef void sort(int* keys, int count) noexcept:
    cdef int i
    for i in range(1, count):
        if keys[i - 1] > keys[i]:
            qsort(keys, count, sizeof(int), ascending)
            return


cdef inline unsigned long long mixed(unsigned long long state, unsigned long long word) noexcept:
    state = (state ^ word) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline unsigned long long bits(double value) noexcept:
    cdef unsigned long long word = 0
    if value != 0:
        memcpy(&word, &value, sizeof(double))
    return word ^ (word >> 32)


cdef class Entries:
    def __dealloc__(self):
        free(self.key)
        free(self.weight)

    cdef int reserve(self, Py_ssize_t count) except -1:
        if count > self.room:
            count = max(count, min(2 * <Py_ssize_t>self.room, 2**31 - 2), 16)
            self.key = <int*>resized(self.key, count, sizeof(int))
            self.weight = <double*>resized(self.weight, count, sizeof(double))
            self.room = count
        return 0

    cdef int append(self, int key, double weight) except -1:
        if self.count == self.room:
            self.reserve(self.count + 1)
        self.key[self.count], self.weight[self.count] = key, weight
        self.count += 1
        return 0


cdef inline int* bucket(Tally tally, int key) noexcept:
    """Where the table holds the key's place plus one, or 0."""
    cdef int at = mixed(0, <unsigned int>key) & tally.mask
    while tally.table[at] and tally.key[tally.table[at] - 1] != key:
        at = (at + 1) & tally.mask
    return tally.table + at


@cython.final
cdef class Tally(Entries):
    def __dealloc__(self):
        free(self.table)

    cdef void clear(self) noexcept:
        self.count = self.mask = 0

    cdef int find(self, int key) noexcept:
        cdef int p
        if self.mask:
            return bucket(self, key)[0] - 1
        for p in range(self.count):
            if self.key[p] == key:
                return p
        return -1

    cdef int add(self, int key, double weight) except -1:
        cdef int p = self.find(key)
        cdef Py_ssize_t size = 4 * <Py_ssize_t>max(self.mask + 1, 2 * SCANNED)
        if p >= 0:
            self.weight[p] += weight
            return p
        self.append(key, weight)
        if self.count > max(self.mask // 2, SCANNED):
            if size > self.allotted:
                self.table, self.allotted = <int*>resized(self.table, size, sizeof(int)), size
            self.mask = size - 1
            memset(self.table, 0, size * sizeof(int))
            for p in range(self.count):
                bucket(self, self.key[p])[0] = p + 1
        elif self.mask:
            bucket(self, key)[0] = self.count
        return self.count - 1

    cdef object form(self, double constant):
        cdef dict terms = {}
        cdef int p
        for p in range(self.count):
            if self.weight[p] != 0:
                terms[self.key[p]] = self.weight[p]
        return named(Form, (terms, constant))


cdef int make_room(Nodes nodes, Py_ssize_t room) except -1:
    """For a power of two of nodes."""
    cdef int k, at
    nodes.op = <int*>resized(nodes.op, room, sizeof(int))
    nodes.parameter = <double*>resized(nodes.parameter, room, sizeof(double))
    nodes.start = <int*>resized(nodes.start, room + 1, sizeof(int))
    nodes.digest = <unsigned int*>resized(nodes.digest, room, sizeof(int))
    nodes.table = <int*>resized(nodes.table, 2 * room, sizeof(int))
    nodes.mark = <int*>resized(nodes.mark, room, sizeof(int))
    memset(nodes.mark, 0, room * sizeof(int))
    nodes.room, nodes.mask, nodes.start[0] = room, 2 * room - 1, 0
    memset(nodes.table, 0, 2 * room * sizeof(int))
    for k in range(nodes.count):
        at = nodes.digest[k] & nodes.mask
        while nodes.table[at]:
            at = (at + 1) & nodes.mask
        nodes.table[at] = k + 1
    return 0


cdef inline bint matches(Nodes nodes, int k, int count, const int* operand,
                         const double* weight) noexcept:
    cdef int p, first = nodes.start[k]
    if nodes.arity(k) != count:
        return False
    for p in range(count):
        if nodes.operands.key[first + p] != operand[p] or (
            weight != NULL and nodes.operands.weight[first + p] != weight[p]
        ):
            return False
    return True


@cython.final
cdef class Nodes:
    """A sequence of `Node`, in which no two are equal."""

    def __cinit__(self):
        self.operands, self.made = Entries(), []
        self.operands.reserve(1)
        make_room(self, 16)

    def __dealloc__(self):
        free(self.op)
        free(self.parameter)
        free(self.start)
        free(self.digest)
        free(self.mark)
        free(self.table)

    def __len__(self):
        return self.count

    def __getitem__(self, index):
        if type(index) is slice:
            return [self[i] for i in range(*index.indices(self.count))]
        cdef Py_ssize_t k = index, p
        k += self.count if k < 0 else 0
        if not 0 <= k < self.count:
            raise IndexError(f"the graph has no node {index}")
        if k >= len(self.made):
            self.made.extend([None] * (self.count - len(self.made)))
        if (node := self.made[k]) is None:
            operands = [self.operands.key[p] for p in range(self.start[k], self.start[k + 1])]
            weights = [] if self.op[k] != Op.SUM else [
                self.operands.weight[p] for p in range(self.start[k], self.start[k + 1])]
            node = self.made[k] = named(
                Node, (OPS[self.op[k]], tuple(operands), tuple(weights), self.parameter[k]))
        return node

    def __iter__(self):
        return map(self.__getitem__, range(self.count))

    @property
    def operand_count(self):
        return self.operands.count

    def copy(self):
        cdef Nodes other = Nodes()
        make_room(other, self.room)
        other.operands.reserve(self.operands.count)
        other.count, other.operands.count = self.count, self.operands.count
        memcpy(other.op, self.op, self.count * sizeof(int))
        memcpy(other.parameter, self.parameter, self.count * sizeof(double))
        memcpy(other.start, self.start, (self.count + 1) * sizeof(int))
        memcpy(other.digest, self.digest, self.count * sizeof(int))
        memcpy(other.table, self.table, (self.mask + 1) * sizeof(int))
        memcpy(other.operands.key, self.operands.key, self.operands.count * sizeof(int))
        memcpy(other.operands.weight, self.operands.weight, self.operands.count * sizeof(double))
        other.made = self.made.copy()
        return other

    def arrays(self):
        """The fields ``op``, ``parameter`` and ``start``, and the operands with their weights."""
        cdef int n = self.count, size = self.operands.count
        op, start, operand = (np.empty(count, np.int32) for count in (n, n + 1, size))
        parameter, weight = np.empty(n), np.empty(size)
        memcpy(ints(op, n), self.op, n * sizeof(int))
        memcpy(doubles(parameter, n), self.parameter, n * sizeof(double))
        memcpy(ints(start, n + 1), self.start, (n + 1) * sizeof(int))
        memcpy(ints(operand, size), self.operands.key, size * sizeof(int))
        memcpy(doubles(weight, size), self.operands.weight, size * sizeof(double))
        return op, parameter, start, operand, weight

    def extend(self, nodes):
        """Adds nodes as they are given, which must all be new."""
        cdef Entries own = Entries()
        cdef int count
        for op, operands, weights, parameter in nodes:
            own.count, count = 0, self.count
            for p, k in enumerate(operands):
                own.append(self.checked(k), weights[p] if weights else 1.0)
            if self.intern(op, own.count, own.key, own.weight, parameter) != count:
                raise ValueError("a graph holds a node twice")

    def __reduce__(self):
        return Nodes, (), self.arrays()

    def __setstate__(self, state):
        op, parameter, start, operand, weight = (array.tolist() for array in state)
        spans = [slice(a, b) for a, b in zip(start, start[1:])]
        self.extend(zip(op, [operand[s] for s in spans], [weight[s] for s in spans], parameter))

    cdef int intern(self, int op, int count, const int* operand, const double* weight,
                    double parameter) except -1:
        cdef unsigned long long state = mixed(op, bits(parameter))
        cdef int p, k, at
        for p in range(count):
            state = mixed(state, <unsigned int>operand[p])
            if op == Op.SUM:
                state = mixed(state, bits(weight[p]))
        if self.count == self.room:
            make_room(self, 2 * <Py_ssize_t>self.room)
        at = state & self.mask
        while self.table[at]:
            k = self.table[at] - 1
            if (self.digest[k] == <unsigned int>state and self.op[k] == op
                    and self.parameter[k] == parameter
                    and matches(self, k, count, operand, weight)):
                return k
            at = (at + 1) & self.mask
        self.operands.reserve(<Py_ssize_t>self.operands.count + count)
        for p in range(count):
            self.operands.append(operand[p], 1.0 if weight == NULL else weight[p])
        k = self.count
        self.op[k], self.parameter[k], self.digest[k] = op, parameter, <unsigned int>state
        self.start[k + 1] = self.operands.count
        self.table[at] = self.count = k + 1
        return k


cdef inline double unscale(Nodes nodes, int* k) noexcept:
    """Replaces a multiple of a node by that node. Returns the factor."""
    cdef int own = k[0]
    if own < 0 or nodes.op[own] != Op.SUM or nodes.arity(own) != 1 or nodes.parameter[own] != 0:
        return 1
    k[0] = nodes.first(own)
    return nodes.operands.weight[nodes.start[own]]


cdef inline bint opens(Nodes nodes, int k) noexcept:
    """Whether a node is a sum, or a division by a constant."""
    return k >= 0 and (nodes.op[k] == Op.SUM or (
        nodes.op[k] == Op.DIVIDE and nodes.is_constant(nodes.last(k))
        and nodes.parameter[nodes.last(k)] != 0))


cdef int push(Entries heap, int k) except -1:
    cdef int at = heap.count
    heap.append(k, 0)
    while at and heap.key[(at - 1) // 2] < k:
        heap.key[at], at = heap.key[(at - 1) // 2], (at - 1) // 2
    heap.key[at] = k
    return 0


cdef int pop_latest(Entries heap) noexcept:
    cdef int latest = heap.key[0], at = 0, child
    heap.count -= 1
    cdef int k = heap.key[heap.count]
    while 2 * at + 1 < heap.count:
        child = 2 * at + 1
        child += child + 1 < heap.count and heap.key[child + 1] > heap.key[child]
        if heap.key[child] <= k:
            break
        heap.key[at], at = heap.key[child], child
    heap.key[at] = k
    return latest


cdef inline int visit(Nodes nodes, int k, Entries seen, Tally variables) except -1:
    cdef int known = variables.count
    if variables.add(k, 0) == known if k < 0 else not nodes.mark[k]:
        seen.append(k, 0)
        if k >= 0:
            nodes.mark[k] = 1
    return 0


cdef int require_finite(Tally terms, double constant) except -1:
    cdef int p
    for p in range(terms.count):
        constant += 0 * terms.weight[p]
    if not isfinite(constant):
        raise ValueError("a coefficient is too large for a double")
    return 0


cdef class Builder:
    def __init__(self, Nodes nodes=None):
        self.nodes = Nodes() if nodes is None else nodes
        self.sizes, self.budget = {}, INFINITY

    cpdef spend(self, long long steps):
        self.budget -= steps
        if self.budget < 0:
            raise ValueError("the shared subexpressions are too large when written out")
        self.unchecked += steps + 1
        if self.unchecked > STEPS_BETWEEN_CHECKS and self._check is not None:
            self.unchecked = 0
            self._check()

    cdef int add(self, int op, int count, const int* operand, const double* weight,
                 double parameter, Py_ssize_t size=0) except -1:
        cdef int before = self.nodes.count
        cdef int k = self.nodes.intern(op, count, operand, weight, parameter)
        if k == before:
            if not size and count and self.sizes:
                size = self.sizes.get(operand[0], 1)
            if size > 1:
                self.sizes[k] = size
        return k

    def node(self, int op, *operands, double parameter=0.0, Py_ssize_t size=0):
        """A node as it is given, with the size of its first operand unless ``size`` is set."""
        cdef Entries own = Entries()
        for k in operands:
            own.append(self.nodes.checked(k), 1.0)
        return self.add(op, own.count, own.key, own.weight, parameter, size)

    cpdef int constant(self, double value) except -1:
        if not isfinite(value):
            raise ValueError("a constant is undefined or too large for a double")
        return self.nodes.intern(Op.SUM, 0, NULL, NULL, value)

    def value(self, int k):
        """The value of a node that is a constant."""
        return self.nodes.parameter[k] if self.nodes.is_constant(self.nodes.checked(k)) else None

    def operand(self, int k, int op):
        """The first operand of a node that applies ``op``."""
        applies = self.nodes.checked(k) >= 0 and self.nodes.op[k] == op and self.nodes.arity(k)
        return self.nodes.first(k) if applies else None

    cdef double collect(self, Tally terms, int k, double weight) except? -1:
        if self.nodes.is_constant(k):
            return weight * self.nodes.parameter[k]
        weight *= unscale(self.nodes, &k)
        terms.add(k, weight)
        return -0.0

    cdef int summed(self, Tally terms, double constant) except? -1:
        cdef int p, count = 0
        for p in range(terms.count):
            if terms.weight[p] != 0:
                terms.key[count], terms.weight[count] = terms.key[p], terms.weight[p]
                count += 1
        terms.count = count
        if count == 0:
            return self.constant(constant)
        require_finite(terms, constant)
        if constant == 0 and count == 1 and terms.weight[0] == 1:
            return terms.key[0]
        return self.add(Op.SUM, count, terms.key, terms.weight, constant)

    def sum(self, terms, double constant=0.0):
        cdef Tally merged = Tally()
        for k, weight in terms:
            constant += self.collect(merged, self.nodes.checked(k), weight)
        return self.summed(merged, constant)

    cpdef int scale(self, int k, double factor) except? -1:
        if factor == 1:
            return k
        if self.nodes.is_constant(self.nodes.checked(k)):
            return self.constant(0.0 + factor * self.nodes.parameter[k])
        factor *= unscale(self.nodes, &k)
        if factor == 0:
            return self.constant(0.0)
        if not isfinite(factor):
            raise ValueError("a coefficient is too large for a double")
        return k if factor == 1 else self.add(Op.SUM, 1, &k, &factor, 0.0)

    cpdef int unary(self, int op, int a, double parameter=0.0) except? -1:
        if self.nodes.is_constant(self.nodes.checked(a)):
            return self.constant(apply(op, self.nodes.parameter[a], parameter))
        return self.add(op, 1, &a, NULL, parameter)

    cpdef int binary(self, int op, int a, int b) except? -1:
        cdef Nodes nodes = self.nodes
        cdef bint known_a = nodes.is_constant(nodes.checked(a))
        cdef bint known_b = nodes.is_constant(nodes.checked(b))
        cdef double left = nodes.parameter[a] if known_a else 0, factor
        cdef double right = nodes.parameter[b] if known_b else 0
        cdef int[2] pair
        if known_a and known_b:
            return self.constant(apply(op, left, right))
        if op == Op.TIMES:
            if known_a or known_b:
                return self.scale(b, left) if known_a else self.scale(a, right)
            factor = unscale(nodes, &a) * unscale(nodes, &b)
            if a == b:
                return self.scale(self.unary(Op.POWER, a, 2.0), factor)
            pair[0], pair[1] = min(a, b), max(a, b)
            return self.scale(self.add(op, 2, pair, NULL, 0.0), factor)
        if op == Op.DIVIDE and known_b and right == 0:
            raise ValueError("a division by zero")
        if op == Op.POW and known_b:
            if right == 0:
                return self.constant(1.0)
            return a if right == 1 else self.unary(Op.POWER, a, right)
        if op == Op.POW and known_a and left > 0:
            return a if left == 1 else self.unary(Op.RAISE, b, left)
        pair[0], pair[1] = a, b
        return self.add(op, 2, pair, NULL, 0.0)

    def substitute(self, roots, variables):
        """What each node under ``roots`` becomes when nodes take the places of ``variables``."""
        cdef dict new = dict(variables)
        cdef Nodes nodes = self.nodes
        cdef Tally terms = Tally()
        cdef Entries moved = Entries()
        cdef double constant
        cdef int k, p, op
        for key in self.inner(roots):
            k, moved.count = key, 0
            op, constant = nodes.op[k], nodes.parameter[k]
            for p in range(nodes.start[k], nodes.start[k + 1]):
                operand = nodes.operands.key[p]
                moved.append(nodes.checked(new.get(operand, operand)), nodes.operands.weight[p])
            if op == Op.SUM:
                terms.clear()
                for p in range(moved.count):
                    constant += self.collect(terms, moved.key[p], moved.weight[p])
                new[key] = self.summed(terms, constant)
            elif op >= Op.TABLE:
                size = self.sizes.get(key, 1)
                new[key] = self.add(op, moved.count, moved.key, NULL, constant, size)
            elif moved.count == 2:
                new[key] = self.binary(op, moved.key[0], moved.key[1])
            else:
                new[key] = self.unary(op, moved.key[0], constant)
        return new

    cdef double open(self, int k, Tally terms) except? -1:
        cdef Nodes nodes = self.nodes
        cdef Entries waiting = None
        cdef double constant = 0, factor, weight
        cdef int p, j, end, before, steps = 0
        terms.clear()
        terms.add(k, 1.0)
        if not opens(nodes, k):
            return 0
        # The latest node first, so that each is opened once, with its whole weight.
        while True:
            p = terms.find(k)
            factor, terms.weight[p] = terms.weight[p], 0
            constant += factor * nodes.parameter[k]
            end = nodes.start[k + 1] - (nodes.op[k] == Op.DIVIDE)
            steps += end - nodes.start[k]
            for p in range(nodes.start[k], end):
                j, weight, before = nodes.operands.key[p], nodes.operands.weight[p], terms.count
                if nodes.op[k] == Op.DIVIDE:
                    weight = 1 / nodes.parameter[nodes.last(k)]
                if terms.add(j, factor * weight) == before and opens(nodes, j):
                    waiting = Entries() if waiting is None else waiting
                    push(waiting, j)
            if waiting is None or waiting.count == 0:
                break
            k = pop_latest(waiting)
        self.spend(steps)
        require_finite(terms, constant)
        return constant

    def flatten(self, int k):
        """A node with its nested sums, and divisions by constants, multiplied out."""
        cdef Tally terms = Tally()
        return terms.form(self.open(self.nodes.checked(k), terms))

    cdef Entries close(self, Entries roots):
        cdef Nodes nodes = self.nodes
        cdef Entries seen = Entries()
        cdef Tally variables = Tally()
        cdef int k, p, at = 0
        for p in range(roots.count):
            nodes.checked(roots.key[p])
        try:
            for p in range(roots.count):
                visit(nodes, roots.key[p], seen, variables)
            while at < seen.count:
                if (k := seen.key[at]) >= 0:
                    for p in range(nodes.start[k], nodes.start[k + 1]):
                        visit(nodes, nodes.operands.key[p], seen, variables)
                at += 1
        finally:
            for p in range(seen.count):
                if seen.key[p] >= 0:
                    nodes.mark[seen.key[p]] = 0
        self.spend(seen.count)
        return seen

    def reach(self, roots):
        """The nodes and variables that ``roots`` depend on, themselves included."""
        cdef Entries seen = reached(self, roots)
        cdef int p
        return {seen.key[p] for p in range(seen.count)}

    def inner(self, roots):
        """The same without the variables, each node after its operands."""
        cdef Entries seen = reached(self, roots)
        cdef int p, count = 0
        for p in range(seen.count):
            seen.key[count] = seen.key[p]
            count += seen.key[p] >= 0
        sort(seen.key, count)
        return [seen.key[p] for p in range(count)]

    def variables(self, roots):
        """The numbers of the variables that ``roots`` depend on, in order."""
        cdef Entries seen = reached(self, roots)
        cdef int p, count = 0
        for p in range(seen.count):
            seen.key[count] = ~seen.key[p]
            count += seen.key[count] >= 0
        sort(seen.key, count)
        found = np.empty(count, np.int32)
        if count:
            memcpy(ints(found, count), seen.key, count * sizeof(int))
        return found.astype(np.intp)

    def operations(self, roots):
        """Each pair of an operator and a parameter that occurs under ``roots``, sums aside."""
        cdef Entries seen = reached(self, roots)
        cdef set found = set()
        cdef int p, k, last = -1
        for p in range(seen.count):
            k = seen.key[p]
            if k >= 0 and self.nodes.op[k] != Op.SUM and (
                last < 0 or self.nodes.op[k] != self.nodes.op[last]
                or self.nodes.parameter[k] != self.nodes.parameter[last]
            ):
                found.add((OPS[self.nodes.op[k]], self.nodes.parameter[k]))
                last = k
        return found


cdef Entries reached(Builder graph, roots):
    cdef Entries own = Entries()
    for k in roots:
        own.append(k, 0)
    return graph.close(own)
