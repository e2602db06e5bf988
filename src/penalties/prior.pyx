"""The prior exp(-P(|t|, f rho) / tau) / Z of a penalty, and the rho and tau that suit a fit.

For a group of dimension K, t is the norm, and Z the sphere's area times the integral of t^(K - 1).
"""

from libc.math cimport INFINITY, M_PI, NAN, erfc, exp, fabs, lgamma, log, sqrt

from sparsepath._core.kernels cimport clip, larger, smaller
from sparsepath._core.penalty cimport make_penalty

cdef int MOST_ROOT_STEPS = 100  # enough to bisect the whole range of a double's logarithm
cdef double ROOT_TOLERANCE = 1e-12  # in log(rho) or log(tau)
cdef double LONGEST_STEP = 50  # likewise, before the root is bracketed
cdef double FRACTION_RANGE = 5  # above this, Mills' ratio comes from its continued fraction
cdef int FRACTION_TERMS = 40  # exact to rounding there
# Of the trapezoid rule in log(t): its step, in widths of the peak; and the least term that counts.
cdef double QUADRATURE_STEP = 0.25, NEGLIGIBLE = 1e-17


# The secant method, kept inside a bracket, for an increasing function of slope near 1.
cdef struct Root:
    double x, low, high, last_x, last_value


cdef bint advance(Root* root, double value) noexcept nogil:
    """Take the value at root.x, and move root.x. Returns whether it has arrived."""
    cdef double x = root.x, slope = (value - root.last_value) / (x - root.last_x)
    cdef double step = -value / (slope if 0 < slope < INFINITY else 1)
    if fabs(step) <= ROOT_TOLERANCE or root.high - root.low <= ROOT_TOLERANCE:
        return True
    if value < 0:
        root.low = x
    else:
        root.high = x
    root.x, root.last_x, root.last_value = x + clip(step, -LONGEST_STEP, LONGEST_STEP), x, value
    if not root.low < root.x < root.high:
        root.x = (root.low + root.high) / 2
    return False


cdef Py_ssize_t total_dimension(Coefficients c) noexcept nogil:
    cdef Py_ssize_t j, total = c.count
    for j in range(c.count if c.dimension != NULL else 0):
        total += c.dimension[j] - 1
    return total


cdef double log_sphere(int dimension) noexcept nogil:
    """Of the area of the unit sphere."""
    return log(2) + (0 if dimension == 1 else dimension * log(M_PI) / 2 - lgamma(dimension / 2.0))


cdef double least_factor(Coefficients c) noexcept nogil:
    """Per dimension."""
    cdef Py_ssize_t j
    cdef double least = INFINITY
    for j in range(c.count):
        least = smaller(least, c.factor[j] / dimension_of(c, j))
    return least


cdef enum Term:
    ENERGY
    LOG_MASS


cdef double add_up(Prior prior, Term kind, Coefficients c, double rho, double tau) noexcept nogil:
    """A term's sum over the coefficients. A run of equal factors needs it only once."""
    cdef Py_ssize_t j
    cdef int size = 0
    cdef double level, term = 0, total = 0
    for j in range(c.count):
        if size != dimension_of(c, j) or c.factor[j] != c.factor[j - 1]:
            level, size = c.factor[j] * rho, dimension_of(c, j)
            if kind == ENERGY:
                term = prior.energy(level, tau, size)
            else:
                term = prior.log_mass(level, tau, size)
        total += term
    return total


cdef class Prior:
    """The interface. By itself it stands for a penalty without a proper prior."""

    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil:
        """log Z, over the whole space."""
        return INFINITY

    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil:
        """The prior's mean of P / tau, which is d log Z / d log tau."""
        return NAN

    cdef double imbalance(self, Coefficients c, double rho, double tau) noexcept nogil:
        """log(observed / expected) of dP / d log rho. The default is for P proportional to rho."""
        return log(self.total_penalty(c, rho) / tau / self.total_energy(c, rho, tau))

    cdef double least_ratio(self) noexcept nogil:
        """The prior is proper where rho / tau exceeds this, for each dimension."""
        return 0

    cdef double total_penalty(self, Coefficients c, double rho) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(c.count):
            total += self.penalty.value(fabs(c.theta[j]), c.factor[j] * rho, self.eta)
        return total

    cdef double total_energy(self, Coefficients c, double rho, double tau) noexcept nogil:
        return add_up(self, ENERGY, c, rho, tau)

    cdef double total_log_mass(self, Coefficients c, double rho, double tau) noexcept nogil:
        return add_up(self, LOG_MASS, c, rho, tau)

    cdef double estimate_rho(self, Coefficients c, double rho, double tau) noexcept nogil:
        """The rho under which the coefficients are most likely, from a guess."""
        cdef double edge = self.least_ratio() * tau / least_factor(c)
        cdef Root root = Root(log(rho if rho > edge else 2 * edge), log(edge), INFINITY, NAN, NAN)
        for _ in range(MOST_ROOT_STEPS):
            if advance(&root, self.imbalance(c, exp(root.x), tau)):
                break
        return exp(root.x)

    cdef double temperature(
        self, Coefficients c, double rho, double objective, double spare
    ) noexcept nogil:
        """The tau that minimizes objective / tau + spare / 2 log(tau) + sum log Z."""
        cdef double edge = INFINITY, tau = objective / (spare / 2 + total_dimension(c))
        if self.least_ratio() > 0 and c.count:
            edge = rho * least_factor(c) / self.least_ratio()
        cdef Root root = Root(log(smaller(tau, edge / 2)), -INFINITY, log(edge), NAN, NAN)
        for _ in range(MOST_ROOT_STEPS):
            tau = exp(root.x)
            if advance(&root, log(tau / objective * (spare / 2 + self.total_energy(c, rho, tau)))):
                break
        return tau


cdef class ExponentialPower(Prior):
    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil:
        cdef double shape = dimension / self.eta
        return log_sphere(dimension) - log(dimension) + lgamma(1 + shape) + shape * log(tau / rho)

    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil:
        return dimension / self.eta


cdef double mills_excess(double x) noexcept nogil:
    """1 / M(x) - x, where M(x) is the integral of exp(-x s - s^2 / 2) over s > 0."""
    cdef int k
    cdef double tail = 0
    if x < FRACTION_RANGE:
        return exp(-x * x / 2) / (sqrt(M_PI / 2) * erfc(x / sqrt(2))) - x
    for k in range(FRACTION_TERMS, 0, -1):
        tail = k / (x + tail)
    return tail


cdef double radial_moments(double x, int dimension, double* mean) noexcept nogil:
    """The log integral of s^(dimension - 1) exp(-x s - s^2 / 2) over s > 0, and the mean of s."""
    cdef double peak = 2 * dimension / (x + sqrt(x * x + 4 * dimension))
    cdef double step = QUADRATURE_STEP / sqrt(dimension + peak * peak)
    cdef double u, s, term, total = 1, moment = peak
    cdef int way
    for way in range(-1, 2, 2):
        u, term = 0, 1
        while term > NEGLIGIBLE:
            u += way * step
            s = peak * exp(u)
            term = exp(dimension * u - (s - peak) * (x + (s + peak) / 2))
            total, moment = total + term, moment + s * term
    mean[0] = moment / total
    return dimension * log(peak) - peak * (x + peak / 2) + log(step * total)


cdef class NormalTails(Prior):
    """The elastic net's, for eta > 1. With P / tau = x s + s^2 / 2 and s = t / width."""

    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil:
        cdef double width = sqrt(tau / rho / (self.eta - 1))
        cdef double x = (2 - self.eta) * rho / tau * width
        cdef double mean
        if dimension > 1:
            x = radial_moments(x, dimension, &mean)
            return log_sphere(dimension) + dimension * log(width) + x
        return log(2 * width / (x + mills_excess(x)))

    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil:
        cdef double x = (2 - self.eta) * sqrt(rho / tau / (self.eta - 1))
        cdef double mean = mills_excess(x)
        if dimension > 1:
            radial_moments(x, dimension, &mean)
        return (dimension + x * mean) / 2


cdef class DoublePareto(Prior):
    """(1 + t / shift)^(-rho / tau)"""

    cdef double shift(self, double rho) noexcept nogil:
        return self.eta

    cdef double log_mass(self, double rho, double tau, int dimension) noexcept nogil:
        cdef int i
        cdef double total = log_sphere(dimension) + dimension * log(self.shift(rho))
        for i in range(1, dimension + 1):  # the beta function
            total += log(max(1, i - 1) * tau / (rho - i * tau))
        return total if rho > dimension * tau else INFINITY

    cdef double energy(self, double rho, double tau, int dimension) noexcept nogil:
        cdef int i
        cdef double total = 0
        for i in range(1, dimension + 1):
            total += rho / larger(0, rho - i * tau)
        return total

    cdef double least_ratio(self) noexcept nogil:
        return 1


cdef class ContinuousDoublePareto(DoublePareto):
    cdef double shift(self, double rho) noexcept nogil:
        return sqrt(rho)

    cdef double imbalance(self, Coefficients c, double rho, double tau) noexcept nogil:
        # The shift moves with rho too.
        cdef Py_ssize_t j
        cdef double t, level, observed = self.total_penalty(c, rho)
        for j in range(c.count):
            t, level = fabs(c.theta[j]), c.factor[j] * rho
            observed -= level * t / (2 * (t + sqrt(level)))
        return log(observed / tau / (self.total_energy(c, rho, tau) - total_dimension(c) / 2.0))


PRIORS = {
    "power": ExponentialPower,
    "elastic_net": NormalTails,
    "log": DoublePareto,
    "continuous_log": ContinuousDoublePareto,
}


cdef Prior make_prior(object name, double eta):
    if name == "lasso" or (name == "elastic_net" and eta == 1):
        name, eta = "power", 1
    cdef Prior prior = PRIORS.get(name, Prior)() if type(name) in (str, tuple) else name.prior()
    prior.penalty, prior.eta = make_penalty(name, eta, False), eta
    return prior
