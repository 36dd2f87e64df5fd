# The table of operators. All that is known of an elementwise operation stands in one `Operator`:
# its value, derivatives, range, inverse, domain and curvature.
#
# An operator has the operands a and b. Where it takes only one, b is its node's parameter.

cpdef enum Op:
    # Pickles hold the numbers up to FLOOR. The order from TABLE on tells the kinds apart.
    SUM         # parameter + sum of weight * operand
    TIMES
    DIVIDE
    MAXIMUM
    POW         # a ** b
    POWER       # a ** parameter
    RAISE       # parameter ** a, for a positive parameter
    ABS
    EXP
    LOG
    LOG10
    SIN
    COS
    TAN
    SINH
    COSH
    TANH
    ASIN
    ACOS
    ATAN
    ASINH
    ACOSH
    ATANH
    FLOOR
    STEP        # 1 if a > 0, else 0
    LARGER      # Python's max, which may pass over a NaN
    LOGADDEXP
    SOFTPLUS    # log(1 + exp(a))
    EXPIT
    LOG1P
    EXPM1
    ERF
    ERFC
    LOG_NDTR
    GAMMALN     # for a > 0
    XLOGX       # a log(a), and 0 at 0
    HUBER       # a ** 2 / 2 up to |a| = 1, and straight beyond
    TABLE       # straight lines between the points of the node's data
    SELECT      # the second operand where the first is 1, and the third where it is 0
    # These act on whole arrays; see array_steps.pxd.
    LINEAR
    LARGEST     # of each row of a matrix
    LOGSUMEXP
    INVERSE
    LOGDET


cdef enum:
    # How floating-point code can fail on a range: with NaN, or with an infinity at a pole.
    OUTSIDE = 1
    POLE = 2


cdef enum:
    # The bend of a stretch that jumps, has a pole, or is not known.
    ROUGH = 2


ctypedef struct Range:
    double low, high

ctypedef struct Partials:
    double a, b, aa, ab, bb


cdef class Operator:
    cdef readonly int arity
    cdef readonly double least, most    # the domain of a
    cdef readonly bint kinked           # its first derivative jumps somewhere
    cdef readonly bint jumps            # its value does
    cdef readonly bint restricted       # it may have no value
    cdef readonly int absorbs           # failures of an operand after which it may have a value

    # NaN outside the domain and at a pole, so that an infinity always means overflow.
    cdef double value(self, double a, double b) noexcept nogil
    cdef Partials partials(self, double a, double b, double v) noexcept nogil
    # The values over the part of the ranges that is in the domain; low > high if there is none.
    cdef Range range(self, Range a, Range b) noexcept nogil
    cdef int failures(self, Range a, Range b) noexcept nogil
    # Whether a value of about zero may stand for a number that is too small for a double.
    cdef bint underflows(self, Range a, Range b) noexcept nogil
    # Ranges that hold a, or b, wherever the value is in v. An end that is NaN says nothing.
    cdef Range first(self, Range v, Range a, Range b) noexcept nogil
    cdef Range second(self, Range v, Range a, Range b) noexcept nogil
    # Of one operand within its domain: whether the function is convex (1), concave (-1), straight
    # (0) or `ROUGH` from a.low up to `end`, which is above it and at most a.high. Linear
    # estimators follow from these stretches.
    cdef int stretch(self, Range a, double b, double* end) noexcept nogil

    # For n entries at once; with one operand, b points at the parameter.
    cdef void values(self, int n, const double* a, const double* b, double* v) noexcept nogil
    # Adds the seeds times the first derivatives to `by_a` and `by_b`.
    cdef void adjoin(self, int n, const double* a, const double* b, const double* v,
                     const double* seed, double* by_a, double* by_b) noexcept nogil
