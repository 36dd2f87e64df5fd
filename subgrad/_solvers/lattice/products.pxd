from subgrad._solvers.lattice.walk cimport Kernels


cdef const Kernels* kernels() noexcept nogil    # the chosen path
