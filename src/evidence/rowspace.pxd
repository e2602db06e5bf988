from sparsepath._core.subfactor cimport Subfactor


cdef struct Spectrum:
    double log_det  # of H
    double freedom  # tr(H^-1 G), where G is the loss's share of H


cdef int wide_spectrum(
    Subfactor source, const double* D, double* hat, Spectrum* out
) except -1
