/* Built once per instruction set, with SP_VARIANT set to its name. */
#include "kernels.h"

#include <float.h>
#include <math.h>

#include "codes.h"
#include "vector.h"

#include "columns.h"
#include "elementary.h"
#include "matrices.h"
#include "sweeps.h"

#include "sketch.h"

#define JOIN(prefix, name) prefix##name
#define TABLE(name) JOIN(sp_kernels_, name)
#define QUOTE(name) #name
#define NAME(name) QUOTE(name)

const sp_kernels TABLE(SP_VARIANT) = {
    .name = NAME(SP_VARIANT),
    .dot = dot,
    .peak = peak,
    .axpy = axpy,
    .products = products,
    .squares = squares,
    .combine = combine,
    .round_trip = round_trip,
    .gram = gram,
    .forward = forward,
    .backward = backward,
    .inner = inner,
    .outer = outer,
    .forward_many = forward_many,
    .backward_many = backward_many,
    .rotate = rotate,
    .exp = vector_exp,
    .exp_remainder = exp_remainder,
    .log = vector_log,
    .logistic = logistic,
    .sweep = sweep,
    .sweep_many = sweep_many,
    .encode = encode,
    .decode = decode,
    .lower_levels = lower_levels,
    .reaching = reaching,
};
