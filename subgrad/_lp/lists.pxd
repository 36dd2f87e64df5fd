# Sparse vectors that grow and shrink within one buffer: the rows or the columns of a matrix.

from libc.stdlib cimport free, realloc
from libc.string cimport memset


cdef struct Span:
    Py_ssize_t start
    int count, room


cdef struct Lists:
    Span* span              # of each vector in `index` and `value`
    int* index
    double* value
    Py_ssize_t used, capacity
    int vectors             # for which `span` has room


# A dense vector with a list of the places where it may be nonzero.
cdef struct Vector:
    double* value
    int* index
    int count


cdef inline void erase(Vector* x) noexcept nogil:
    cdef int k
    for k in range(x.count):
        x.value[x.index[k]] = 0
    x.count = 0


cdef inline void add(Vector* x, int i, double amount) noexcept nogil:
    """An entry that cancels is left tiny, so that it is not listed twice."""
    cdef double total = x.value[i] + amount
    x.index[x.count] = i
    x.count += x.value[i] == 0
    x.value[i] = total if total != 0 else 1e-300


cdef inline void* resized(void* block, size_t size) except NULL nogil:
    block = realloc(block, size + 1)
    if block == NULL:
        with gil:
            raise MemoryError
    return block


cdef inline int grow(void* pointer, size_t old, size_t new, size_t size) except -1 nogil:
    """Lengthens the array that `pointer` points to from `old` items to `new`, with zeros."""
    cdef char* block = <char*>resized((<void**>pointer)[0], new * size)
    memset(block + old * size, 0, (new - old) * size)
    (<void**>pointer)[0] = block
    return 0


cdef inline int grow_vector(Vector* x, size_t old, size_t new) except -1 nogil:
    grow(&x.value, old, new, sizeof(double))
    return grow(&x.index, old, new + 1, sizeof(int))


cdef inline void release_vector(Vector* x) noexcept nogil:
    free(x.value)
    free(x.index)


cdef inline int clear(Lists* lists, int vectors) except -1 nogil:
    """Makes it so many empty vectors."""
    cdef int k
    if vectors > lists.vectors:
        lists.span = <Span*>resized(lists.span, 2 * <size_t>vectors * sizeof(Span))
        lists.vectors = 2 * vectors
    for k in range(vectors):
        lists.span[k] = Span(0, 0, 0)
    lists.used = 0
    return 0


cdef inline int open_vector(Lists* lists, int k) except -1 nogil:
    """Makes vector k, which follows the last one, an empty one."""
    if k >= lists.vectors:
        lists.span = <Span*>resized(lists.span, 2 * (k + <size_t>1) * sizeof(Span))
        lists.vectors = 2 * (k + 1)
    lists.span[k] = Span(0, 0, 0)
    return 0


cdef inline int reserve(Lists* lists, int k, int room) except -1 nogil:
    """Moves vector k to the end of the buffer, with this much room."""
    cdef Span* span = lists.span + k
    cdef Py_ssize_t p, start = lists.used, capacity = 2 * (start + room)
    if start + room > lists.capacity:
        lists.index = <int*>resized(lists.index, capacity * sizeof(int))
        lists.value = <double*>resized(lists.value, capacity * sizeof(double))
        lists.capacity = capacity
    for p in range(span.count):
        lists.index[start + p] = lists.index[span.start + p]
        lists.value[start + p] = lists.value[span.start + p]
    span.start, span.room, lists.used = start, room, start + room
    return 0


cdef inline int append(Lists* lists, int k, int index, double value) except -1 nogil:
    cdef Span* span = lists.span + k
    if span.count == span.room:
        reserve(lists, k, 2 * span.count + 4)
    lists.index[span.start + span.count], lists.value[span.start + span.count] = index, value
    span.count += 1
    return 0


cdef inline Py_ssize_t find(const Lists* lists, int k, int index) noexcept nogil:
    """The place of an entry that vector k has."""
    cdef Py_ssize_t p = lists.span[k].start
    while lists.index[p] != index:
        p += 1
    return p


cdef inline double remove(Lists* lists, int k, int index) noexcept nogil:
    """Takes out an entry that vector k has, and returns its value."""
    cdef Py_ssize_t p = find(lists, k, index), last = end(lists, k) - 1
    cdef double value = lists.value[p]
    lists.index[p], lists.value[p] = lists.index[last], lists.value[last]
    lists.span[k].count -= 1
    return value


cdef inline Py_ssize_t end(const Lists* lists, int k) noexcept nogil:
    return lists.span[k].start + lists.span[k].count


cdef inline void add_multiple(Vector* x, const Lists* lists, int k, double times) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(lists.span[k].start, end(lists, k)):
        add(x, lists.index[p], times * lists.value[p])


cdef inline int transpose(const Lists* lists, int size, Lists* out, int room) except -1 nogil:
    """Of a square matrix, with so much more room in each vector."""
    cdef Py_ssize_t p
    cdef int k
    clear(out, size)
    for k in range(size):
        for p in range(lists.span[k].start, end(lists, k)):
            out.span[lists.index[p]].room += 1
    for k in range(size):
        reserve(out, k, out.span[k].room + room)
    for k in range(size):
        for p in range(lists.span[k].start, end(lists, k)):
            append(out, lists.index[p], k, lists.value[p])
    return 0


cdef inline double product(const Lists* lists, int k, const double* x) noexcept nogil:
    cdef Py_ssize_t p
    cdef double total = 0
    for p in range(lists.span[k].start, end(lists, k)):
        total += lists.value[p] * x[lists.index[p]]
    return total


cdef inline void release(Lists* lists) noexcept nogil:
    free(lists.span)
    free(lists.index)
    free(lists.value)
