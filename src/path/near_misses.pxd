from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss


cdef object find_near_misses(Design design, Loss loss, dict solution, object is_allowed)
