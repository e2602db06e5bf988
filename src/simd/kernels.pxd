cdef extern from "simd/kernels.h" nogil:
    ctypedef const double* const* sp_columns

    ctypedef struct sp_matrix:
        const void* data
        Py_ssize_t rows, columns, row_stride, column_stride
        int single

    ctypedef enum sp_sweep_mode:
        SP_SWEEP_PRODUCT
        SP_SWEEP_MOMENTS
        SP_SWEEP_CURVATURE

    ctypedef struct sp_sweep:
        sp_sweep_mode mode
        Py_ssize_t first, last
        const double* center
        const double* scale
        const double* u
        const double* v
        const double* c
        double* sum_u
        double* sum_v
        double* sum_c

    enum:
        SP_BOUND_BLOCK
        SP_CODE_BLOCK
        SP_LARGEST_CODE
        SP_MANY
        SP_MOST_RANK
        SP_SIDE
        SP_SKETCH_BATCH
        SP_WIDEST_PANEL

    ctypedef struct sp_sketch:
        const signed char* codes
        Py_ssize_t stride
        const float* gain
        const float* bias
        int powers
        const float* rows[3]
        const short* whole

    ctypedef struct sp_bounds:
        const float* table
        const float* c
        const float* level
        const float* error_bound
        Py_ssize_t count, stride, rank
        float radius, size, threshold

    ctypedef struct sp_trip:
        const double* coef
        const double* base
        double* link
        double* r
        void (*turn)(void*, Py_ssize_t, Py_ssize_t) noexcept nogil
        void* context

    ctypedef struct sp_vectors:
        sp_columns list
        double* data
        Py_ssize_t ld, count

    ctypedef struct sp_inner:
        Py_ssize_t n
        sp_vectors a, b
        const double* v
        double alpha
        Py_ssize_t band
        double* out
        Py_ssize_t ld

    ctypedef struct sp_outer:
        sp_vectors a, coef
        double alpha
        sp_vectors out

    ctypedef struct sp_kernels:
        const char* name
        double (*dot)(Py_ssize_t, const double*, const double*) nogil
        double (*peak)(Py_ssize_t, const double*, const double*) nogil
        void (*axpy)(Py_ssize_t, double, const double*, double*) nogil
        void (*products)(Py_ssize_t, Py_ssize_t, sp_columns, const double*, double*) nogil
        void (*squares)(Py_ssize_t, Py_ssize_t, sp_columns, const double*, double*) nogil
        void (*combine)(
            Py_ssize_t, Py_ssize_t, sp_columns, const double*, const double*, double*
        ) nogil
        void (*round_trip)(Py_ssize_t, Py_ssize_t, sp_columns, const sp_trip*, double*) nogil
        void (*gram)(Py_ssize_t, Py_ssize_t, sp_columns, const double*, double*, Py_ssize_t) nogil
        void (*forward)(Py_ssize_t, const double*, Py_ssize_t, double*) nogil
        void (*backward)(Py_ssize_t, const double*, Py_ssize_t, double*) nogil
        void (*inner)(const sp_inner*, Py_ssize_t, Py_ssize_t) nogil
        void (*outer)(const sp_outer*, Py_ssize_t, Py_ssize_t) nogil
        void (*forward_many)(Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, sp_vectors) nogil
        void (*backward_many)(Py_ssize_t, const double*, Py_ssize_t, sp_vectors) nogil
        void (*rotate)(Py_ssize_t, const double*, double*, double*) nogil
        void (*exp)(Py_ssize_t, const double*, double*) nogil
        void (*exp_remainder)(Py_ssize_t, double, const double*, double*) nogil
        void (*log)(Py_ssize_t, const double*, double*) nogil
        void (*logistic)(
            Py_ssize_t, const double*, const double*, const double*, double*, double*
        ) nogil
        void (*sweep)(const sp_matrix*, const sp_sweep*) nogil
        void (*sweep_many)(const sp_matrix*, const sp_sweep*, sp_columns, double*) nogil
        void (*encode)(const sp_matrix*, signed char*, Py_ssize_t, double*, double*) nogil
        void (*decode)(const sp_sketch*, Py_ssize_t, const int*, float[][SP_SKETCH_BATCH]) nogil
        void (*lower_levels)(
            Py_ssize_t, const float*, const float*, const float*, float, float, float*
        ) nogil
        Py_ssize_t (*reaching)(const sp_bounds*, int*) nogil

    const double SP_EXP_LIMIT, SP_SERIES_RANGE
    const sp_kernels* sp_kernels_available(int index)


cdef const sp_kernels* simd


# Unlike fmax and fmin these always compile to one instruction. A NaN in b is passed on.
cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return smaller(high, larger(low, x))
