# Arithmetic in twice the precision of a double.

from libc.math cimport fma


cdef struct DoubleDouble:
    double high, low  # it stands for their sum; `low` collects the rounding errors of `high`


cdef inline double rounded(DoubleDouble a) noexcept nogil:
    return a.high + a.low


cdef inline DoubleDouble negative(DoubleDouble a) noexcept nogil:
    return DoubleDouble(-a.high, -a.low)


cdef inline DoubleDouble add(DoubleDouble a, DoubleDouble b) noexcept nogil:
    cdef double total = a.high + b.high
    cdef double taken = total - a.high
    return DoubleDouble(total, a.low + b.low + ((a.high - (total - taken)) + (b.high - taken)))


cdef inline DoubleDouble times(DoubleDouble a, double factor) noexcept nogil:
    cdef double product = a.high * factor
    return DoubleDouble(product, a.low * factor + fma(a.high, factor, -product))


cdef inline DoubleDouble over(DoubleDouble a, double divisor) noexcept nogil:
    cdef double inverse = 1 / divisor
    cdef double quotient = a.high * inverse
    return DoubleDouble(quotient, (a.low + fma(-quotient, divisor, a.high)) * inverse)
