from sparsepath._core.coefficient_loss cimport CoefficientLoss
from sparsepath._core.design cimport Design


cdef Design make_coordinates(Design columns, CoefficientLoss loss)
