"""Owns the buffers of one compiled object."""

from libc.stdlib cimport calloc, free

cdef enum:
    ALIGNMENT = 64  # a cache line, and the widest vector


cdef class Arena:
    def __dealloc__(self):
        cdef void* block
        while self.last != NULL:
            block = self.last
            self.last = (<void**>block)[0]
            free(block)

    cdef void* take(self, Py_ssize_t count, size_t size) except NULL:
        cdef void* block = calloc(count * size + ALIGNMENT, 1) if count >= 0 else NULL
        if block == NULL:
            raise MemoryError(f"cannot allocate {count} items of {size} bytes")
        (<void**>block)[0] = self.last
        self.last = block
        return <char*>block + (ALIGNMENT - <size_t>block % ALIGNMENT)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.take(count, sizeof(double))

    cdef int* ints(self, Py_ssize_t count) except NULL:
        return <int*>self.take(count, sizeof(int))
