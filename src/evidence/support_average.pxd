from sparsepath._core.slab cimport Slab


cdef dict average_supports(
    Slab slab, object start, double columns, Py_ssize_t largest, object boosts, double effort,
    double settled, object linear_map,
)
