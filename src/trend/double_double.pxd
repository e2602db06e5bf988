# Arithmetic in twice the precision of a double.

from libc.math cimport fma


cdef struct Wide:
    double high, low  # it stands for their sum; `low` collects the rounding errors of `high`


cdef inline double rounded(Wide a) noexcept nogil:
    return a.high + a.low


cdef inline Wide negative(Wide a) noexcept nogil:
    return Wide(-a.high, -a.low)


cdef inline Wide add(Wide a, Wide b) noexcept nogil:
    cdef double total = a.high + b.high
    cdef double taken = total - a.high
    return Wide(total, a.low + b.low + ((a.high - (total - taken)) + (b.high - taken)))


cdef inline Wide times(Wide a, double factor) noexcept nogil:
    cdef double product = a.high * factor
    return Wide(product, a.low * factor + fma(a.high, factor, -product))


cdef inline Wide over(Wide a, double divisor) noexcept nogil:
    cdef double inverse = 1 / divisor
    cdef double quotient = a.high * inverse
    return Wide(quotient, (a.low + fma(-quotient, divisor, a.high)) * inverse)
