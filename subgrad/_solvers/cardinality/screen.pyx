"""Bounds the products of all columns with a vector, from an eighth of their memory."""

from libc.math cimport fabs, sqrt

cdef extern from * nogil:
    """
    /* Exact, since 512 products of at most 127 * 32767 fit into an int. */
    static inline double sg_screen_dot(const signed char *a, const short *b, int count) {
        long long total = 0;
        for (int first = 0; first < count; first += 512) {
            int part = 0, last = count - first < 512 ? count : first + 512;
            for (int i = first; i < last; i++) part += (short)a[i] * b[i];
            total += part;
        }
        return (double)total;
    }

    /* Rounds x to whole multiples of a step, which it returns, up to `most` of them. `squares`
       gets those of x and of what is left. */
    static inline double sg_screen_round(const double *x, int count, double most, double *whole,
                                         double *squares) {
        double largest = 1e-300, all = 0, rest = 0;
        _Pragma("omp simd reduction(max:largest)")
        for (int i = 0; i < count; i++) largest = fabs(x[i]) > largest ? fabs(x[i]) : largest;
        double step = largest / most, inverse = most / largest;
        _Pragma("omp simd reduction(+:all, rest)")
        for (int i = 0; i < count; i++) {
            double entry = x[i], nearest = (entry * inverse + 0x1.8p52) - 0x1.8p52;
            all += entry * entry;
            rest += (entry - step * nearest) * (entry - step * nearest);
            whole[i] = nearest;
        }
        squares[0] = all, squares[1] = rest;
        return step;
    }
    """
    double whole_dot "sg_screen_dot"(const signed char* a, const short* b, int count) noexcept
    double rounded "sg_screen_round"(const double* x, int count, double most, double* whole,
                                     double* squares) noexcept

# A length whose square may have underflowed.
cdef double TINY = 1e-150

cdef enum:
    CHECK_ENTRIES = 4000000  # entries between two looks at the limits


cdef class Screen:
    def __init__(self, Loss loss not None, check):
        cdef Py_ssize_t i, j, rows = loss.rows, block = 1 + CHECK_ENTRIES // (rows + 1)
        cdef double squares[2]
        self.loss, self.arena = loss, Arena.__new__(Arena)
        self.entries = <signed char*>self.arena.take(loss.n * rows, 1)
        self.step, self.rest = self.arena.doubles(loss.n), self.arena.doubles(loss.n)
        self.length = self.arena.doubles(loss.n)
        cdef double* column = self.arena.doubles(rows)
        cdef signed char* entries
        for j in range(loss.n):
            if j % block == 0:
                check()
            loss.gather(j, column)
            self.step[j] = rounded(column, rows, 127, column, squares)
            self.length[j] = sqrt(squares[0]) * (1 + loss.unit) + TINY
            self.rest[j] = sqrt(squares[1]) + loss.unit * self.length[j] + TINY
            entries = self.entries + j * rows
            for i in range(rows):
                entries[i] = <signed char><int>column[i]

    cdef void aim(self, const double* vector, Probe* probe, double* work) noexcept nogil:
        cdef double squares[2]
        cdef int i
        probe.step = rounded(vector, self.loss.rows, 32767, work, squares)
        probe.length = sqrt(squares[0]) * (1 + self.loss.unit) + TINY
        probe.rest = sqrt(squares[1]) + self.loss.unit * probe.length + TINY
        for i in range(self.loss.rows):
            probe.entries[i] = <short><int>work[i]

    cdef double product(self, int j, const Probe* probe) noexcept nogil:
        """With x = a + e and v = b + f, x'v = a'b + e'v + a'f."""
        cdef Py_ssize_t rows = self.loss.rows
        cdef double whole = whole_dot(self.entries + j * rows, probe.entries, rows)
        return (fabs(whole * self.step[j] * probe.step + self.loss.linear[j])
                + self.rest[j] * probe.length + (self.length[j] + self.rest[j]) * probe.rest)
