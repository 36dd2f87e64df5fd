"""Finds the step by which the values of a quadratic differ at integer points."""

from libc.math cimport fabs, fmod, rint

from subgrad._base.support cimport Sum, add, doubles

from subgrad._base import tolerances

cdef double VALUE = tolerances.VALUE


# The greatest common divisor of some numbers, found one number at a time.
cdef struct Divisor:
    double unit     # 0 before the first number that is not zero; -1 once there is none of use
    double largest
    bint exact      # False if some number is a multiple only up to rounding, as 0.3 is of 0.1


cdef inline void divide(Divisor* divisor, double number) noexcept nogil:
    cdef double a = fabs(number), b = divisor.unit, times
    if a == 0 or b < 0:
        return
    divisor.largest = max(divisor.largest, a)
    if b > 0 and a < 2.0**26 * b:
        times = <double><long long>(a / b + 0.5)
        if times * b == a and (divisor.exact and <float>b == b):
            return
        if not divisor.exact and fabs(times * b - a) <= VALUE * a:
            return
    while b > (0 if divisor.exact else 1e-9 * divisor.largest):
        a, b = b, fmod(a, b)
        if not divisor.exact and a - b <= 1e-9 * divisor.largest:
            b = 0
    if not divisor.exact:
        a = divisor.largest / rint(divisor.largest / a)
    divisor.unit = a if a > (1e-15 if divisor.exact else 1e-6) * divisor.largest else -1


cdef void divide_terms(Divisor* divisor, Model model, const double* Q,
                       const double* c) noexcept nogil:
    """Takes in the terms of x'Qx/2 + c'x, as Q_jj x(x - 1)/2 + (Q_jj/2 + c_j) x + products."""
    cdef Py_ssize_t i, j, n = model.n
    cdef Sum linear
    for i in range(n):
        if divisor.unit < 0:
            return
        if model.lower[i] == 0 and model.upper[i] == 0:
            continue
        linear = Sum(c[i], 0.0)
        add(&linear, 0.5 * Q[i * n + i])
        if linear.low == 0 and divisor.exact:
            divide(divisor, linear.high)
        else:
            divide(divisor, c[i])
            divide(divisor, 0.5 * Q[i * n + i])
        if model.lower[i] < 0 or model.upper[i] > 1:
            divide(divisor, Q[i * n + i])
        for j in range(i):
            divide(divisor, Q[i * n + j])


cdef double quadratic_step(Model model, const double* Q, const double* c) noexcept nogil:
    cdef Divisor divisor = Divisor(0, 0, True), settled
    cdef int j
    divide_terms(&divisor, model, Q, c)
    if divisor.unit >= 0:
        return divisor.unit
    # Far from the origin, the rounding in decimal data would be magnified.
    for j in range(model.n):
        if model.lower[j] < -1 or model.upper[j] > 1:
            return 0
    divisor = Divisor(0, 0, False)
    divide_terms(&divisor, model, Q, c)
    settled = divisor
    divide_terms(&divisor, model, Q, c)
    return max(divisor.unit, 0) if divisor.unit == settled.unit and verified(
        model, Q, c, divisor.unit) else 0


cdef bint verified(Model model, const double* Q, const double* c, double unit) noexcept nogil:
    """Whether every term is a multiple of `unit`, up to the rounding of that term."""
    cdef Py_ssize_t i, j, n = model.n
    cdef double term
    for i in range(n):
        if model.lower[i] == 0 and model.upper[i] == 0:
            continue
        for j in range(i + 2):
            term = c[i] if j > i else Q[i * n + j] * (0.5 if i == j else 1)
            if not fabs(rint(term / unit) * unit - term) <= VALUE * fabs(term):
                return False
    return True


cdef double common_divisor(const double* numbers, Py_ssize_t count, double unit) noexcept nogil:
    cdef Divisor divisor = Divisor(unit, unit, True)
    cdef Py_ssize_t k
    for k in range(count):
        divide(&divisor, numbers[k])
        if divisor.unit < 0:
            return 0
    return divisor.unit


def step_of_terms(terms, bint decimal):
    """The greatest common divisor of an array, or 0. With `decimal`, up to each term's rounding."""
    cdef Py_ssize_t k, count = terms.size
    cdef const double* term = doubles(terms, count)
    cdef double unit = common_divisor(term, count, 0)
    cdef Divisor divisor = Divisor(0, 0, False)
    if unit > 0 or not decimal:
        return unit
    for k in range(2 * count):
        divide(&divisor, term[k % count])
        if divisor.unit < 0:
            return 0
    unit = divisor.unit
    for k in range(count):
        if not fabs(rint(term[k] / unit) * unit - term[k]) <= VALUE * fabs(term[k]):
            return 0
    return unit
