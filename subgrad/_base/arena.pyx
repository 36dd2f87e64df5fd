"""Owns the buffers of one compiled object."""

from libc.stdlib cimport calloc, free

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #define forbid(start, size) ASAN_POISON_MEMORY_REGION(start, size)
    #else
    #define forbid(start, size) ((void)0)
    #endif
    """
    # Has AddressSanitizer report any access to padding, which would hide a short overrun.
    void forbid(void* start, size_t size)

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
        cdef size_t before = ALIGNMENT - <size_t>block % ALIGNMENT
        forbid(<char*>block + sizeof(void*), before - sizeof(void*))
        forbid(<char*>block + before + count * size, ALIGNMENT - before)
        return <char*>block + before

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.take(count, sizeof(double))

    cdef int* ints(self, Py_ssize_t count) except NULL:
        return <int*>self.take(count, sizeof(int))
