# The owner of an object's buffers. They are taken at set-up, start as zeros, and are freed
# together with the arena.

cdef class Arena:
    cdef void* last     # the newest block; each block starts with a pointer to the one before

    cdef void* take(self, Py_ssize_t count, size_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef int* ints(self, Py_ssize_t count) except NULL
