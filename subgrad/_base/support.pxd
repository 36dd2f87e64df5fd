# Inline helpers for the compiled modules. They use no function from NumPy's C API table, such as
# `PyArray_SIZE`, so a module that cimports them need not call `import_array()`.

cimport numpy as cnp


cdef extern from "support.h" nogil:
    double now "sg_now"() noexcept                       # seconds on the monotonic clock
    double load "sg_load"(const double* source) noexcept  # atomic
    void store "sg_store"(double* target, double value) noexcept

    ctypedef struct Sum "sg_sum":                        # high + low, in twice the precision
        double high
        double low
    void add "sg_add"(Sum* total, double term) noexcept
    void add_product "sg_add_product"(Sum* total, double a, double b) noexcept


cdef inline void* _data(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if array is None or cnp.PyArray_TYPE(array) != kind or not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise TypeError("a kernel was given an array of the wrong type or layout")
    cdef Py_ssize_t count = 1
    cdef int axis
    for axis in range(cnp.PyArray_NDIM(array)):
        count *= cnp.PyArray_DIM(array, axis)
    if count != size:
        raise ValueError(f"a kernel needs {size} entries, but got {count}")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    """The data of a C-ordered float64 array of `size` entries, which the caller keeps alive."""
    return <double*>_data(array, cnp.NPY_FLOAT64, size)


cdef inline int* ints(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <int*>_data(array, cnp.NPY_INT32, size)


cdef inline unsigned char* flags(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <unsigned char*>_data(array, cnp.NPY_BOOL, size)
