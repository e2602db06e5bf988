from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss


cdef object score_outsiders(Design design, Loss loss, object link, object members, object others)
