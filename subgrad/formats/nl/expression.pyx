"""The expressions of an .nl file: operators in prefix order, read with a stack of our own."""

from subgrad._expr.operators cimport Op

cdef enum:
    PLUS = 0
    MINUS = 1
    LESS = 6
    LEAST = 11
    MOST = 12
    CEILING = 14
    NEGATE = 16
    OR = 20
    AND = 21
    BELOW = 22
    UP_TO = 23
    EQUAL = 24
    FROM = 28
    ABOVE = 29
    UNEQUAL = 30
    NOT = 34
    CHOICE = 35
    ROOT = 39
    TOTAL = 54
    SQUARE = 77
    CODES = 80
    LISTED = -1

UNARY = {
    13: Op.FLOOR, 15: Op.ABS, 37: Op.TANH, 38: Op.TAN, 40: Op.SINH, 41: Op.SIN, 42: Op.LOG10,
    43: Op.LOG, 44: Op.EXP, 45: Op.COSH, 46: Op.COS, 47: Op.ATANH, 49: Op.ATAN, 50: Op.ASINH,
    51: Op.ASIN, 52: Op.ACOSH, 53: Op.ACOS,
}
BINARY = {2: Op.TIMES, 3: Op.DIVIDE, 5: Op.POW, 76: Op.POW, 78: Op.POW}
# For messages. Conditions are read within expressions, but not all of them as logical constraints.
UNSUPPORTED = {
    4: "mod", 20: "or", 21: "and", 22: "<", 23: "<=", 24: "=", 28: ">=", 29: ">", 30: "!=",
    34: "not", 35: "if-then-else", 48: "atan2", 55: "div", 56: "precision", 57: "round",
    58: "trunc", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost",
    64: "piecewise-linear term", 65: "if-then-else", 66: "exactly", 67: "!atleast", 68: "!atmost",
    69: "!exactly", 70: "forall", 71: "exists", 72: "==>", 73: "<==>", 74: "alldiff",
    75: "!alldiff",
}
# For each code: the number of operands, LISTED where the file gives it, or 0 if it is not read;
# and the operator of the graph, where there is just one.
cdef int[CODES] ARITY, OPERATOR
for number, operator in (UNARY | BINARY).items():
    ARITY[number], OPERATOR[number] = 1 + (number in BINARY), operator
ARITY[CEILING] = ARITY[NEGATE] = ARITY[ROOT] = ARITY[SQUARE] = 1
ARITY[PLUS] = ARITY[MINUS] = ARITY[LESS] = 2
ARITY[LEAST] = ARITY[MOST] = ARITY[TOTAL] = LISTED
for number in (OR, AND, BELOW, UP_TO, EQUAL, FROM, ABOVE, UNEQUAL):
    ARITY[number] = 2
ARITY[NOT], ARITY[CHOICE] = 1, 3


def unsupported(code):
    name = f"'{UNSUPPORTED[code]}' " if code in UNSUPPORTED else ""
    return ValueError(f"the operator {name}(o{code}) is not supported")


cdef int plus(Builder graph, int a, int b, double sign, double constant) except? -1:
    """a + sign * b + constant."""
    cdef Tally terms = Tally()
    constant += graph.collect(terms, a, 1) + graph.collect(terms, b, sign)
    return graph.summed(terms, constant)


cdef int negation(Builder graph, int test) except? -1:
    return plus(graph, graph.constant(1), test, -1, 0)


cdef int truth(Builder graph, int k) except? -1:
    """A node that is 1 where k is not 0, and 0 elsewhere."""
    cdef int test
    for test in (k, negation(graph, k)):
        if test >= 0 and graph.nodes.op[test] == Op.STEP:
            return k
    return graph.unary(Op.STEP, graph.unary(Op.ABS, k))


cdef int conditional(Builder graph, int code, const int* operand) except? -1:
    cdef int a = operand[0], test
    cdef int[3] chosen
    cdef double[3] ones = [1, 1, 1]
    if code == NOT:
        return negation(graph, truth(graph, a))
    if code == AND or code == OR:
        a = plus(graph, truth(graph, a), truth(graph, operand[1]), 1, -1.5 if code == AND else -0.5)
        return graph.unary(Op.STEP, a)
    if code == CHOICE:
        test = truth(graph, a)
        if graph.nodes.is_constant(test):
            return operand[1] if graph.nodes.parameter[test] else operand[2]
        if graph.nodes.op[test] == Op.STEP:
            chosen[0], chosen[1], chosen[2] = test, operand[1], operand[2]
        else:
            chosen[0], chosen[1], chosen[2] = negation(graph, test), operand[2], operand[1]
        return graph.add(Op.SELECT, 3, chosen, ones, 0)
    a = plus(graph, a, operand[1], -1, 0)
    if code == EQUAL or code == UNEQUAL:
        a = graph.unary(Op.ABS, a)
    elif code == BELOW or code == FROM:
        a = graph.scale(a, -1)
    test = graph.unary(Op.STEP, a)
    return negation(graph, test) if code in (EQUAL, FROM, UP_TO) else test


cdef class ExpressionReader:
    def __init__(self, Stream stream not None, Builder graph not None, int variables):
        self.stream, self.graph, self.variables, self.defined = stream, graph, variables, {}
        self.waiting, self.counts, self.operands = Entries(), Entries(), Entries()
        self.terms = Tally()

    cdef int variable(self, long long index) except? -1:
        if 0 <= index < self.variables:
            return ~index
        if index not in self.defined:
            raise ValueError(f"variable {index} is not defined")
        return self.defined[index]

    cpdef int read(self) except? -1:
        """The node of the next expression."""
        cdef Stream stream = self.stream
        cdef Entries waiting = self.waiting, operands = self.operands
        cdef long long code, count
        cdef int letter, node
        waiting.count = operands.count = self.counts.count = 0
        while True:
            letter = stream.letter_code()
            if letter in b"fh":
                raise ValueError("external functions are not supported")
            if letter not in b"ovnsl":
                raise ValueError(
                    f"expected an operator, a variable or a number, not {chr(letter)!r}")
            stream.expect(1)
            if letter == b"o":
                code = stream.integer()
                if not (0 <= code < CODES and ARITY[code]):
                    raise unsupported(code)
                if (count := ARITY[code]) == LISTED:
                    stream.expect(1)
                    if not 0 < (count := stream.integer()) < 2**30:
                        raise ValueError(f"an operator has {count} operands")
                waiting.append(code, operands.count + count)
                self.counts.append(count, 0)
                continue
            if letter == b"v":
                node = self.variable(stream.integer())
            elif letter == b"n":
                node = self.graph.constant(stream.number())
            else:
                node = self.graph.constant(stream.integer(2 if letter == b"s" else 4))
            while waiting.count:
                operands.append(node, 0)
                if operands.count < waiting.weight[waiting.count - 1]:
                    break
                waiting.count = self.counts.count = waiting.count - 1
                count = self.counts.key[waiting.count]
                operands.count -= count
                node = self.build(waiting.key[waiting.count], count, operands.key + operands.count)
            else:
                return node

    cdef int build(self, int code, int count, const int* operand) except? -1:
        cdef Builder graph = self.graph
        cdef int p, a = operand[0]
        cdef double constant = 0, sign = -1 if code == LEAST else 1
        if OPERATOR[code]:
            return (graph.unary(OPERATOR[code], a) if count == 1
                    else graph.binary(OPERATOR[code], a, operand[1]))
        if OR <= code <= CHOICE:
            return conditional(graph, code, operand)
        if code == NEGATE:
            return graph.scale(a, -1)
        if code == ROOT or code == SQUARE:
            return graph.unary(Op.POWER, a, 0.5 if code == ROOT else 2)
        if code == CEILING:
            return graph.scale(graph.unary(Op.FLOOR, graph.scale(a, -1)), -1)
        if code == LEAST or code == MOST:
            a = graph.scale(a, sign)
            for p in range(1, count):
                a = graph.binary(Op.MAXIMUM, a, graph.scale(operand[p], sign))
            return graph.scale(a, sign)
        self.terms.clear()
        for p in range(count):
            sign = -1 if p and (code == MINUS or code == LESS) else 1
            constant += graph.collect(self.terms, operand[p], sign)
        a = graph.summed(self.terms, constant)
        return graph.binary(Op.MAXIMUM, a, graph.constant(0)) if code == LESS else a
