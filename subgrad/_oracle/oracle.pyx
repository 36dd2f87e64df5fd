"""The base of all oracles, and their interface for Python."""


from subgrad._base.support cimport doubles, now

import numpy as np

cdef double CHECK_INTERVAL = 0.02


cdef class Oracle:
    def __cinit__(self):
        self.arena = Arena.__new__(Arena)
        self.m = 1

    cdef int evaluate(self, const double* x, double* values, double* jacobian) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int hessian(self, const double* x, double* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int poll(self) except -1 nogil:
        if self.check is not None and now() >= self.next_check:
            with gil:
                self.check()
            self.next_check = now() + CHECK_INTERVAL
        return 0

    def watch(self, check):
        """Has a slow oracle call `check` now and then, so that limits hold within a node."""
        self.check = check

    def value(self, x):
        """The value of an objective."""
        return float(self.values(x)[0])

    def values(self, x):
        x = np.ascontiguousarray(x, dtype=float)
        values = np.empty(self.m)
        self.evaluate(doubles(x, self.n), doubles(values, self.m), NULL)
        return values

    def linearize(self, x):
        """The m values and the m-by-n Jacobian."""
        x = np.ascontiguousarray(x, dtype=float)
        values, jacobian = np.empty(self.m), np.zeros((self.m, self.n))
        self.evaluate(
            doubles(x, self.n), doubles(values, self.m), doubles(jacobian, self.m * self.n)
        )
        return values, jacobian

    def tangent(self, x):
        """The value and gradient of an objective."""
        values, jacobian = self.linearize(x)
        return float(values[0]), jacobian[0]

    def curvature(self, x):
        """The Hessian of an objective that `has_hessian`."""
        x = np.ascontiguousarray(x, dtype=float)
        out = np.empty((self.n, self.n))
        self.hessian(doubles(x, self.n), doubles(out, self.n * self.n))
        return out
