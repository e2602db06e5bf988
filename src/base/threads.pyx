"""Splits a pass over the columns among threads that live for that pass only."""

# These need no GIL, and Python has them on every platform.
cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    enum:
        WAIT_LOCK
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock)
    int PyThread_acquire_lock(PyThread_type_lock, int)
    void PyThread_release_lock(PyThread_type_lock)
    unsigned long PyThread_start_new_thread(void (*)(void*) noexcept nogil, void*)

cdef enum:
    MOST_THREADS = 64

cdef double BYTES_PER_THREAD = 12e6  # about a millisecond of reading, against the cost of a start


cdef struct Share:
    Job job
    void* context
    Py_ssize_t first, last
    PyThread_type_lock busy  # NULL if no thread took the share


cdef void work(void* argument) noexcept nogil:
    cdef Share* share = <Share*>argument
    share.job(share.context, share.first, share.last)
    PyThread_release_lock(share.busy)


cdef void launch(Share* share) noexcept nogil:
    share.busy = PyThread_allocate_lock()
    if share.busy != NULL:
        PyThread_acquire_lock(share.busy, WAIT_LOCK)
        if PyThread_start_new_thread(work, share) == <unsigned long>-1:
            PyThread_release_lock(share.busy)
            PyThread_free_lock(share.busy)
            share.busy = NULL


cdef void share_out(
    Job job, void* context, Py_ssize_t count, double size, int most, Py_ssize_t grain=256
) noexcept nogil:
    """Run `job` over [0, count), which reads `size` bytes, on at most `most` threads.

    Shares begin at multiples of `grain`, so that no arithmetic depends on the thread count.
    """
    cdef Share shares[MOST_THREADS]
    cdef Py_ssize_t i, grains = count // grain
    cdef Py_ssize_t threads = min(most, MOST_THREADS, grains, <Py_ssize_t>(size / BYTES_PER_THREAD))
    threads = max(1, threads)
    for i in range(threads):
        shares[i] = Share(
            job, context, grains * i // threads * grain,
            grains * (i + 1) // threads * grain if i + 1 < threads else count, NULL,
        )
        if i:
            launch(&shares[i])
    for i in range(threads):
        if shares[i].busy == NULL:
            job(context, shares[i].first, shares[i].last)
        else:
            PyThread_acquire_lock(shares[i].busy, WAIT_LOCK)
            PyThread_release_lock(shares[i].busy)
            PyThread_free_lock(shares[i].busy)
