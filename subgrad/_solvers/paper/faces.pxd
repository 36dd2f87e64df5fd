# The face test. The plane is g(x) = value + slope'(x - point), and the excess is f - g. Face i is
# the part of the box where t = direction (x_i - point_i) is at least 1. A tangent is a flat row:
#
#     f(x) | x[n] | gradient[n]


cdef class FaceTest:
    cdef readonly object box                 # keeps the bounds alive
    cdef const double* lower
    cdef const double* upper
    cdef int n, width               # variables; doubles in a tangent
    cdef double terms               # size of the terms that cancel inside f
    cdef double noise               # relative error of a gradient

    cdef double value               # the plane and the face at hand
    cdef const double* point
    cdef const double* slope
    cdef int i
    cdef double direction           # +1 or -1

    cdef double excess(self, const double* tangent) noexcept nogil
    # A lower bound on the excess over the face: the least of one tangent less the plane.
    cdef double margin(self, const double* tangent) noexcept nogil
    # Takes up a plane, and returns the number of faces.
    cdef int hold(self, plane, variables, directions) except -1
