from subgrad.core.walk cimport Kernels


cdef const Kernels* kernels() noexcept nogil    # the chosen path
