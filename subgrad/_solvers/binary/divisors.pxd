# Greatest common divisors of doubles. Each function returns 0 where it finds none of use.

from subgrad.model.compiled cimport Model


# Of the values of x'Qx/2 + c'x in the model's box. Decimal data count, up to their rounding.
cdef double quadratic_step(Model model, const double* Q, const double* c) noexcept nogil
# Of `unit` and the numbers, exactly.
cdef double common_divisor(const double* numbers, Py_ssize_t count, double unit) noexcept nogil
