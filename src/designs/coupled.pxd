from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss


cdef Design couple(Design design, Loss loss)
