# A row in a chain. The chain's running sum up to it is that over all its rows so far.
cdef struct Entry:
    int row
    bint opens  # it is the first of its chain


# A term's risk set has the running sum at an entry, this many times.
cdef struct Link:
    int term, entry
    double share


cdef class RiskSets:
    cdef object owner
    cdef Py_ssize_t entries, links, terms, deaths
    cdef const Entry* entry
    cdef const Link* link  # the last `terms` of them lead to each term's own deaths
    cdef const double* mass  # by term
    cdef const double* least  # its sum of weights, if only its own deaths were at risk
    cdef const Py_ssize_t* dead  # rows
    cdef const Py_ssize_t* term_of  # by death: one at its time
    cdef const Py_ssize_t* anchor  # by row: one row for all that risk sets join together
    cdef object ends  # by term, the row of a death at its time
