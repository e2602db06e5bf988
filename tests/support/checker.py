"""An independent test of what every point of a path promises, in plain NumPy.

With z_j the centred, scaled column, r = mean - y, norms weighted by w, g_j = <z_j, r> and a_j the
loss's second derivative along z_j, a valid point meets three conditions over all columns:

1. stationarity: the residual for column j is at most tol |z_j| (|r| + 1e-5 |y|);
2. curvature: the Hessian on the support is positive semidefinite;
3. jump: moving one coefficient to its threshold does not lower both the objective and its
   quadratic model by more than 1e-6 of that coefficient's penalty before plus after.

For other losses r is the derivative in the linear predictor, per unit of weight, and |y| the size
of the terms that cancel in it.

Nothing here imports the solver. Penalties are named by their class: "Lasso", "MCP" and so on.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

EPS = np.finfo(float).eps
TINY = np.finfo(float).tiny
RESPONSE_SHARE = 1e-5  # of |y| in condition 1, so that an exact fit has a tolerance too
JUMP_SHARE = 1e-6  # of the penalty in condition 3
SAME_POINT = 1e-6  # two stored points this close, relatively, are the two sides of a jump
AT_KNOT = 1e-7  # a coefficient this close to a knot, relatively, may count on either side
EIGENVALUE_ROUNDING = 1e3 * EPS  # per row of a Hessian that is scaled to a unit diagonal
SHORT_MOVE = 1e-5  # below this a probit row's remainder is its quadratic term
NEWTON_STEPS = 100  # monotone convergence, at worst halving the error at a double root

SHORTHANDS = {
    "lasso": ("Lasso", None),
    "ridge": ("ElasticNet", 2.0),
    "scad": ("SCAD", 3.7),
    "mcp": ("MCP", 3.0),
}


def _floats(*values):
    return np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values))


def _log_shift(name, rho, eta):
    return {"Log": eta, "ContinuousLog": np.sqrt(rho)}[name]


@np.errstate(all="ignore")
def penalty_value(name, t, rho, eta=None):
    """P(|t|, rho), with P(0, rho) = 0."""
    t, rho = _floats(np.abs(t), rho)
    if name == "Lasso":
        return rho * t
    if name == "ElasticNet":
        return rho * t * ((eta - 1) * t / 2 + (2 - eta))
    if name == "Power":
        return rho * t**eta
    if name == "MCP":
        t = np.minimum(t, eta * rho)
        return t * (rho - t / (2 * eta))
    if name == "SCAD":
        t = np.minimum(t, eta * rho)
        return rho * t - np.maximum(t - rho, 0) ** 2 / (2 * (eta - 1))
    return np.where(rho > 0, rho * np.log1p(t / _log_shift(name, rho, eta)), 0.0)


@np.errstate(all="ignore")
def penalty_slope(name, t, rho, eta=None):
    """dP/d|t|, from the right at 0."""
    t, rho = _floats(np.abs(t), rho)
    if name == "Lasso":
        return rho.copy()
    if name == "ElasticNet":
        return rho * ((eta - 1) * t + (2 - eta))
    if name == "Power":
        return np.where(rho > 0, rho * eta * t ** (eta - 1), 0.0)
    if name == "MCP":
        return np.maximum(rho - t / eta, 0)
    if name == "SCAD":
        return np.clip((eta * rho - t) / (eta - 1), 0, rho)
    return np.where(rho > 0, rho / (_log_shift(name, rho, eta) + t), 0.0)


@np.errstate(all="ignore")
def _concave_curvature(name, t, rho, eta):
    """P'' of a non-convex penalty at t > 0; at a knot, the larger of its two values."""
    if name in ("MCP", "SCAD"):
        start, width = (0.0, eta) if name == "MCP" else (rho, eta - 1)
        bent = (t > start * (1 + AT_KNOT)) & (t < eta * rho * (1 - AT_KNOT))
        return np.where(bent, -1 / width, 0.0)
    slope = penalty_slope(name, t, rho, eta)
    factor = (eta - 1) / t if name == "Power" else -1 / (_log_shift(name, rho, eta) + t)
    return np.where(rho > 0, slope * factor, 0.0)


def _power_root(u, k, eta):
    """The largest root of t + k t^(eta - 1) = u, or 0 if there is none."""
    if eta > 1:
        t = np.minimum(u, (u / k) ** (1 / (eta - 1)))
        found = t > 0
    else:  # the left side is smallest at `turn`
        turn = (k * (1 - eta)) ** (1 / (2 - eta))
        t, found = u, turn * (2 - eta) / (1 - eta) < u
    t, u, k = t[found], u[found], k[found]
    # The left side is convex in log t, so Newton in log t descends to the root from above.
    for _ in range(NEWTON_STEPS):
        pull = k * t ** (eta - 1)
        step = np.fmax((t + pull - u) / (t + (eta - 1) * pull), 0)
        t = t * np.exp(-step)
        if not np.any(step > EPS):
            break
    root = np.zeros(found.shape)
    root[found] = t
    return root


def _candidates(name, a, u, rho, eta):
    """Points among which, or at 0, a (t - u)^2 / 2 + P(t) has its minimum over t >= 0."""
    k = rho / a
    if name == "Lasso" or (name == "Power" and eta == 1):
        return [u - k]
    if name == "ElasticNet":
        return [(u - k * (2 - eta)) / (1 + k * (eta - 1))]
    if name == "Power":
        return [_power_root(u, k * eta, eta)]
    if name == "MCP":
        return [np.clip((u - k) / (1 - 1 / (a * eta)), 0, eta * rho), np.maximum(u, eta * rho)]
    if name == "SCAD":
        bent = np.clip((u * (eta - 1) - k * eta) / (eta - 1 - 1 / a), rho, eta * rho)
        return [np.clip(u - k, 0, rho), bent, np.maximum(u, eta * rho)]
    # The larger root of (t - u)(t + c) + k = 0, in the form that does not cancel.
    c = _log_shift(name, rho, eta)
    root = np.sqrt((u + c) ** 2 - 4 * k)
    return [np.where(u >= c, (u - c + root) / 2, 2 * (u * c - k) / (c - u + root))]


@np.errstate(all="ignore")
def threshold(name, a, b, rho, eta=None):
    """The global minimizer over t of a (t - b)^2 / 2 + P(|t|, rho), for a > 0; 0 wins a tie."""
    a, b, rho = _floats(a, b, rho)
    u = np.abs(b)
    best, lowest = np.zeros(u.shape), np.zeros(u.shape)
    for t in _candidates(name, a, u, rho, eta):
        value = a * t * (t / 2 - u) + penalty_value(name, t, rho, eta)
        better = (t > 0) & (value < lowest)
        best, lowest = np.where(better, t, best), np.where(better, value, lowest)
    return np.sign(b) * best


def _is_convex(name, eta):
    return name in ("Lasso", "ElasticNet") or (name == "Power" and eta >= 1)


def _derivatives(loss, y, link):
    """The loss's first and second derivatives in the linear predictor."""
    if loss == "gaussian":
        return link - y, np.ones_like(link)
    if loss == "poisson":
        mean = np.exp(link)
        return mean - y, mean
    if loss == "gamma":
        return 1 - y * np.exp(-link), y * np.exp(-link)
    if loss == "probit":
        z = link.astype(float)
        up, down = (np.sqrt(2 / np.pi) / erfcx(s * z / np.sqrt(2)) for s in (-1, 1))
        return (1 - y) * down - y * up, y * up * (up + z) + (1 - y) * down * (down - z)
    if loss != "logistic":  # the negative binomial
        mean, dispersion = np.exp(link), loss.dispersion
        inflation = 1 + dispersion * mean
        return (mean - y) / inflation, mean * (1 + dispersion * y) / inflation**2
    one, zero = 1 / (1 + np.exp(-link)), 1 / (1 + np.exp(link))
    return (1 - y) * one - y * zero, one * zero


def _remainder(loss, y, link, d):
    """loss(link + d) - loss(link) - d loss'(link), never as a difference of totals."""
    if loss == "gaussian":
        return d * d / 2
    if loss == "poisson":
        return np.exp(link) * (np.expm1(d) - d)
    if loss == "gamma":
        return y * np.exp(-link) * (np.expm1(-d) + d)
    if loss == "probit":
        z, d = link.astype(float), d.astype(float)
        first, second = _derivatives(loss, y, z)
        far = -y * (log_ndtr(z + d) - log_ndtr(z)) - (1 - y) * (log_ndtr(-z - d) - log_ndtr(-z))
        return np.where(np.abs(d) > SHORT_MOVE, far - first * d, second * d * d / 2)
    if loss != "logistic":
        size = 1 / loss.dispersion
        return (y + size) * _remainder("logistic", y, link - np.log(size), d)
    # It is even in (link, d), so work on the side where the probability q is small.
    q, d = 1 / (1 + np.exp(np.abs(link))), np.where(link > 0, -d, d)
    far = np.logaddexp(np.log1p(-q), np.log(q) + d)
    return np.where(d > 1, far, np.log1p(q * np.expm1(d))) - q * d


class _Rows:
    """A loss that is a weighted sum over the rows, at one linear predictor."""

    def __init__(self, loss, y, w, link):
        self.loss, self.y, self.w, self.link = loss, y, w, link
        self.r, self.v = _derivatives(loss, y, link)
        self.size = y / (1 + getattr(loss, "dispersion", 0) * y)
        if loss == "gamma":
            self.size = np.ones_like(y)

    def weigh(self, Z):
        """The Hessian in the linear predictor, times Z."""
        return (self.w * self.v).astype(float)[:, None] * Z

    def remainders(self, shifts):
        return _remainder(self.loss, self.y, self.link, shifts) @ self.w


class _Cox:
    """Efron's partial likelihood: a row of `chance` for each death, over its risk set."""

    def __init__(self, loss, y, w, link):
        time, self.size = y.T
        deaths = np.flatnonzero(self.size)
        tied = (time == time[deaths, None]) & (self.size == 1)
        earlier = np.tril(tied[:, deaths], -1).sum(axis=1) / tied.sum(axis=1)
        counted = (time >= time[deaths, None]) - earlier[:, None] * tied
        self.logs = np.log(counted * w) + link
        self.logs -= np.logaddexp.reduce(self.logs, axis=1, keepdims=True)
        self.chance, self.mass = np.exp(self.logs), tied @ w / tied.sum(axis=1)
        self.r = self.mass @ self.chance / w - self.size

    def weigh(self, Z):
        chance = self.chance.astype(float)
        return (self.mass @ chance)[:, None] * Z - (chance.T * self.mass) @ (chance @ Z)

    def remainders(self, shifts):
        totals = [np.logaddexp.reduce(self.logs + d, axis=1) - self.chance @ d for d in shifts]
        return np.array(totals) @ self.mass


def _ratio(excess, allowed):
    """excess / allowed, where no excess is 0 and NaN is a failure."""
    ratio = np.where(excess <= 0, 0.0, excess / allowed)
    return np.where(np.isnan(ratio), np.inf, ratio)


class Violations(NamedTuple):
    """Each condition's worst value over what it allows: at most 1 is valid."""

    stationarity: float
    curvature: float
    jump: float


class _Point(NamedTuple):
    t: np.ndarray  # coefficients of the columns z_j
    level: np.ndarray  # f_j rho
    eta: float | None
    loss: _Rows | _Cox
    wr: np.ndarray  # w r
    gradient: np.ndarray
    slack: float  # what condition 1 allows a column of norm 1


class Checker:
    """Holds fits and paths to the three conditions. Takes the arguments of `fit_path`."""

    def __init__(
        self,
        X,
        y,
        *,
        loss="gaussian",
        penalty="lasso",
        sample_weight=None,
        offset=None,
        penalty_factor=None,
        positive=False,
        fit_intercept=True,
        standardize=True,
        scale="mean",
        tol=1e-8,
        **ignored,
    ):
        named = ("gaussian", "logistic", "poisson", "gamma", "probit", "cox")
        if loss not in named and type(loss).__name__ != "NegativeBinomial":
            raise ValueError(f"the checker does not know the loss {loss!r}")
        self.loss, self.fit_intercept, self.tol = loss, fit_intercept and loss != "cox", tol
        fit_intercept = fit_intercept or loss == "cox"  # its columns are centred all the same
        if isinstance(penalty, str):
            self.name, self.eta = SHORTHANDS[penalty]
        else:
            self.name, self.eta = type(penalty).__name__, getattr(penalty, "eta", None)

        X = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
        n, p = X.shape
        w = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        rows = w > 0
        X, share = X[rows], w[rows] / w.sum()
        self.w = share if scale == "mean" else w[rows]
        self.y = np.asarray(y, dtype=float).reshape((n, 2) if loss == "cox" else n)[rows]
        self.offset = 0.0 if offset is None else np.asarray(offset, dtype=float).reshape(n)[rows]
        self.positive = np.broadcast_to(np.asarray(positive, dtype=bool), p)

        size = np.abs(X).max(axis=0)
        constant = np.ptp(X, axis=0) <= 4 * EPS * size if fit_intercept else size == 0
        factor = np.asarray(1.0 if penalty_factor is None else penalty_factor, dtype=float)
        self.excluded = constant | np.isinf(factor)
        self.factor = np.where(self.excluded, 0.0, factor)

        self.X, self.centre = X, share @ X if fit_intercept else np.zeros(p)
        Z = X - self.centre
        if fit_intercept:
            Z -= share @ Z  # what rounding left of a large mean
        Z[:, self.excluded] = 0
        size = np.where(self.excluded, 1.0, size)  # divided out, so that squares stay in range
        spread = np.where(self.excluded, 1.0, size * np.sqrt(share @ (Z / size) ** 2))
        self.s = spread if standardize else np.ones(p)
        self.Z = Z / self.s
        self.norm = spread / self.s * np.sqrt(self.w.sum())

    def violations(self, coef, intercept, rho, eta=None):
        """The three ratios at one point. `eta` overrides the penalty's."""
        return Violations(*(ratio for ratio, _ in self._worst(coef, intercept, rho, eta)))

    def check_fit(self, fit):
        """Raise an AssertionError unless `fit` is valid at its own rho and eta."""
        self._check(fit.coef, fit.intercept, fit.rho, getattr(fit, "eta", None), "fit")

    def check_path(self, path, between=1, limit=None):
        """Raise an AssertionError unless `path` is valid.

        Checks every stored point, or `limit` evenly spread ones, and `path.at` at `between`
        places inside the segment that follows each.
        """
        rho, m = path.rho, len(path.rho)
        assert m > 0, "the path is empty"
        assert rho.shape == path.eta.shape == path.intercept.shape == (m,), "shapes differ"
        assert path.coef.shape == (m, len(self.s)), f"coef has shape {path.coef.shape}"
        for name, values in ("rho", rho), ("intercept", path.intercept), ("coef", path.coef.data):
            assert np.isfinite(values).all(), f"{name} is not finite"
        assert (np.diff(rho) <= 0).all(), "rho increases"
        assert rho[-1] >= 0, "rho is negative"
        in_eta = np.ptp(path.eta) > 0
        if in_eta:
            assert rho[0] == rho[-1], "rho and eta both move"
            assert (np.diff(path.eta) * (path.eta[-1] - path.eta[0]) >= 0).all(), "eta turns back"
        moving = path.eta if in_eta else rho

        for i in np.linspace(0, m - 1, min(m, limit or m)).round().astype(int):
            coef, eta = path.coef[[i]].toarray()[0], path.eta[i] if in_eta else None
            self._check(coef, path.intercept[i], rho[i], eta, f"point {i} of {m}")
            start, end = moving[i], moving[min(i + 1, m - 1)]
            if abs(start - end) <= SAME_POINT * max(start, end):
                continue
            spacing = np.geomspace if min(start, end) > 0 else np.linspace
            for value in spacing(start, end, between + 2)[1:-1]:
                fit, where = path.at(float(value)), f"between points {i} and {i + 1} of {m}"
                level, eta = (rho[i], value) if in_eta else (value, None)
                self._check(fit.coef, fit.intercept, level, eta, where)

    def _check(self, coef, intercept, rho, eta, where):
        worst = self._worst(coef, intercept, rho, eta)
        for condition, (ratio, column) in zip(Violations._fields, worst, strict=True):
            if not ratio <= 1:
                place = "the intercept" if column is None else f"column {column}"
                level = f"rho = {rho:.12g}" + ("" if eta is None else f", eta = {eta:.12g}")
                raise AssertionError(
                    f"{condition} fails for {place} at {level} ({where}): "
                    f"{ratio:.3g} times what is allowed"
                )

    @np.errstate(all="ignore")
    def _worst(self, coef, intercept, rho, eta):
        """(ratio, column) for each condition; the column None is the intercept."""
        coef = np.asarray(coef, dtype=float)
        assert coef.shape == self.s.shape, f"coef has shape {coef.shape}"
        point = self._evaluate(coef, intercept, rho, self.eta if eta is None else eta)
        stationarity = self._stationarity(point, coef, intercept)
        if _is_convex(self.name, point.eta):  # the first condition implies the other two
            return stationarity, (0.0, None), (0.0, None)
        return stationarity, self._curvature(point), self._jump(point)

    def _evaluate(self, coef, intercept, rho, eta):
        support = np.flatnonzero(coef)
        beta, centre = coef[support].astype(np.longdouble), self.centre[support]
        centred = self.X[:, support].astype(np.longdouble) - centre
        link = centred @ beta + (intercept + centre @ beta) + self.offset
        if self.fit_intercept:
            # A float64 intercept that cancels a mean of 1e9 is known only to 1e-7: let it move
            # towards its optimum by no more than that rounding.
            rounding = 4 * EPS * (abs(intercept) + np.abs(centre) @ np.abs(beta))
            r, v = _derivatives(self.loss, self.y, link)
            link -= np.clip(np.nan_to_num((self.w @ r) / (self.w @ v)), -rounding, rounding)
        loss = (_Cox if self.loss == "cox" else _Rows)(self.loss, self.y, self.w, link)
        r_norm, y_norm = (
            np.sqrt(self.w @ np.square(x, dtype=np.longdouble)) for x in (loss.r, loss.size)
        )
        slack = float(self.tol * (r_norm + RESPONSE_SHARE * y_norm))
        wr = (self.w * loss.r).astype(float)
        return _Point(coef * self.s, self.factor * rho, eta, loss, wr, wr @ self.Z, slack)

    def _stationarity(self, point, coef, intercept):
        t, g = point.t, point.gradient
        # Just above eta = 1 the power penalty's stationary coefficient underflows, so a zero
        # stands for anything below the smallest normal number, on either scale of the column.
        floor = TINY * np.maximum(self.s, 1) if self.name == "Power" and point.eta > 1 else 0.0
        slope = penalty_slope(self.name, np.maximum(np.abs(t), floor), point.level, point.eta)
        at_zero = np.where(self.positive, -g, np.abs(g)) - slope
        residual = np.where(np.abs(t) <= floor, at_zero, np.abs(g + np.sign(t) * slope))
        ratios = _ratio(residual, point.slack * self.norm)
        ratios[(self.excluded & (coef != 0)) | (self.positive & (coef < 0))] = np.inf
        if self.fit_intercept:
            own = float(_ratio(np.abs(point.wr.sum()), point.slack * np.sqrt(self.w.sum())))
        else:
            own = 0.0 if intercept == 0 else np.inf
        j = int(ratios.argmax())
        return (own, None) if own > ratios[j] else (float(ratios[j]), j)

    def _curvature(self, point):
        free = (self.factor == 0) & ~self.positive
        support = np.flatnonzero(((point.t != 0) | free) & ~self.excluded)
        t, level = np.abs(point.t[support]), point.level[support]
        bend = _concave_curvature(self.name, t, level, point.eta)
        if not bend.any():
            return 0.0, None
        Z = self.Z[:, support]
        if self.fit_intercept:  # eliminating the intercept centres under the Hessian's weights
            wv = point.loss.weigh(np.ones((len(Z), 1)))[:, 0]
            Z = Z - wv @ Z / wv.sum()
        hessian = Z.T @ point.loss.weigh(Z)
        unit = np.sqrt(np.maximum(np.diag(hessian) - bend, TINY))
        scaled = (hessian + np.diag(bend)) / unit / unit[:, None]
        if not np.isfinite(scaled).all():
            return np.inf, int(support[bend.argmin()])
        values, vectors = np.linalg.eigh(scaled)
        ratio = max(0.0, -float(values[0])) / (EIGENVALUE_ROUNDING * len(support))
        return float(ratio), int(support[np.abs(vectors[:, 0]).argmax()])

    def _jump(self, point):
        t, g = point.t, point.gradient
        a = np.einsum("ij,ij->j", self.Z, point.loss.weigh(self.Z))
        b = np.where(self.positive, np.maximum(t - g / a, 0), t - g / a)
        target = threshold(self.name, a, b, point.level, point.eta)
        before, after = (penalty_value(self.name, x, point.level, point.eta) for x in (t, target))
        move = target - t
        first_order_gain = before - after - g * move
        gain = first_order_gain - a * move**2 / 2
        # A gradient error e that condition 1 permits is worth e^2 / 2a. Without this term no
        # point at rho = 0, where the penalty is 0, could pass.
        allowed = JUMP_SHARE * (before + after) + (point.slack * self.norm) ** 2 / (2 * a)
        movers = np.flatnonzero((self.factor > 0) & (a > 0) & (gain > 0))
        if movers.size == 0:
            return 0.0, None
        shift = self.Z[:, movers].T.astype(np.longdouble) * move[movers, None]
        true_gain = first_order_gain[movers] - point.loss.remainders(shift)
        ratios = _ratio(np.minimum(gain[movers], true_gain), allowed[movers])
        return float(ratios.max()), int(movers[ratios.argmax()])
