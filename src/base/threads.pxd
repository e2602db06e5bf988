ctypedef void (*Job)(void* context, Py_ssize_t first, Py_ssize_t last) noexcept nogil

cdef void share_out(
    Job job, void* context, Py_ssize_t count, double size, int most, Py_ssize_t grain=*
) noexcept nogil
