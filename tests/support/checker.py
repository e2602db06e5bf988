"""An independent test of what every point of a path promises, in plain NumPy.

With z_j the centred, scaled column, r = mean - y, norms weighted by w, g_j = <z_j, r> and a_j the
loss's second derivative along z_j, a valid point meets three conditions over all columns:

1. stationarity: the residual for column j is at most tol |z_j| (|r| + 1e-5 |y|);
2. curvature: the Hessian on the support is positive semidefinite;
3. jump: moving one coefficient to its threshold does not lower both the objective and its
   quadratic model by more than 1e-6 of that coefficient's penalty before plus after.

For other losses r is the derivative in the linear predictor, per unit of weight, and |y| the size
of the terms that cancel in it. With several outputs the norms run over all of them, and X is
written out once for each. Under bounds, every move keeps within them.

Nothing here imports the solver. Penalties are named by their class: "Lasso", "MCP" and so on.
"""

from typing import NamedTuple

import numpy as np

from loss_formulas import evaluate, is_cox

EPS = np.finfo(float).eps
TINY = np.finfo(float).tiny
RESPONSE_SHARE = 1e-5  # of |y| in condition 1, so that an exact fit has a tolerance too
JUMP_SHARE = 1e-6  # of the penalty in condition 3
SAME_POINT = 1e-6  # two stored points this close, relatively, are the two sides of a jump
AT_KNOT = 1e-7  # a coefficient this close to a knot, relatively, may count on either side
EIGENVALUE_ROUNDING = 1e3 * EPS  # per row of a Hessian that is scaled to a unit diagonal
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
def concave_curvature(name, t, rho, eta):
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
def threshold(name, a, b, rho, eta=None, limit=np.inf):
    """The minimizer over |t| <= limit of a (t - b)^2 / 2 + P(|t|, rho), for a > 0; 0 wins a tie."""
    a, b, rho = _floats(a, b, rho)
    u = np.abs(b)
    best, lowest = np.zeros(u.shape), np.zeros(u.shape)
    for candidate in [*_candidates(name, a, u, rho, eta), np.inf]:
        t = np.minimum(candidate, limit)
        value = a * t * (t / 2 - u) + penalty_value(name, t, rho, eta)
        better = (t > 0) & (value < lowest)
        best, lowest = np.where(better, t, best), np.where(better, value, lowest)
    return np.sign(b) * best


def is_convex(name, eta):
    return name in ("Lasso", "ElasticNet") or (name == "Power" and eta >= 1)


def ratio_of(excess, allowed):
    """excess / allowed, where no excess is 0 and NaN is a failure."""
    ratio = np.where(excess <= 0, 0.0, excess / allowed)
    return np.where(np.isnan(ratio), np.inf, ratio)


def _response(loss, y, w, strata):
    """y with a column for each output, and the weights that go with it."""
    y = np.asarray(y)
    if loss == "multinomial":
        counts = 1.0 * y if y.ndim == 2 else 1.0 * (y[:, None] == np.unique(y[w > 0]))
        totals = counts.sum(axis=1)
        return counts / np.where(totals > 0, totals, 1)[:, None], w * totals
    y = y.astype(float).reshape(len(w), -1)
    if not is_cox(loss):
        return y, w
    start = y[:, 0] if y.shape[1] == 3 else np.full(len(w), -np.inf)
    stratum = np.zeros(len(w)) if strata is None else np.unique(strata, return_inverse=True)[1]
    return np.column_stack([start, y[:, -2:], stratum]), w


class Violations(NamedTuple):
    """Each condition's worst value over what it allows: at most 1 is valid."""

    stationarity: float
    curvature: float
    jump: float


class _Point(NamedTuple):
    t: np.ndarray  # coefficients of the columns z_j
    level: np.ndarray  # f_j rho
    eta: float | None
    loss: object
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
        bounds=None,
        strata=None,
        **ignored,
    ):
        named = ("gaussian", "logistic", "poisson", "gamma", "probit", "cox", "multinomial")
        if loss not in named and type(loss).__name__ not in ("NegativeBinomial", "Tweedie", "Cox"):
            raise ValueError(f"the checker does not know the loss {loss!r}")
        self.loss, self.fit_intercept, self.tol = loss, fit_intercept and not is_cox(loss), tol
        fit_intercept = fit_intercept or is_cox(loss)  # its columns are centred all the same
        self.ratio = getattr(penalty, "l1_ratio", 1.0)
        if isinstance(penalty, str):
            self.name, self.eta = SHORTHANDS[penalty]
        else:
            self.name, self.eta = type(penalty).__name__, getattr(penalty, "eta", None)

        X = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
        n, p = X.shape
        w = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        y, w = _response(loss, y, w, strata)
        rows, K = w > 0, 1 if is_cox(loss) else y.shape[1]
        X, share = X[rows], w[rows] / w.sum()
        self.K, self.w = K, np.repeat(share if scale == "mean" else w[rows], K)
        self.y = y[rows] if is_cox(loss) else y[rows].ravel()
        self.offset = 0.0
        if offset is not None:
            self.offset = np.broadcast_to(np.reshape(offset, (n, -1)), (n, K))[rows].ravel()
        lower, upper = (
            np.broadcast_to(end if given is None else given, p)
            for given, end in zip(bounds or (None, None), (-np.inf, np.inf), strict=True)
        )
        lower = np.where(np.asarray(positive, dtype=bool), 0.0, lower)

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
        self.unit_norm = np.sqrt(self.w.sum() / K)
        self.norm, self.lower, self.upper = spread / self.s * self.unit_norm, lower, upper
        for name in "excluded", "factor", "centre", "s", "norm", "lower", "upper":
            setattr(self, name, np.repeat(getattr(self, name), K))
        self.ones = np.tile(np.eye(K), (len(X), 1))
        if K > 1:
            self.X, self.Z = np.kron(self.X, np.eye(K)), np.kron(self.Z, np.eye(K))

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
        assert rho.shape == path.eta.shape == path.intercept.shape[:1] == (m,), "shapes differ"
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
        coef, intercept = np.asarray(coef, dtype=float), np.atleast_1d(intercept)
        shapes = self.s.shape, (len(self.s) // self.K, self.K)
        assert coef.shape in shapes[: 1 + (self.K > 1)], f"coef has shape {coef.shape}"
        assert intercept.shape == (self.K,), f"the intercept has shape {intercept.shape}"
        coef = coef.ravel()
        point = self._evaluate(coef, intercept, rho, self.eta if eta is None else eta)
        stationarity = self._stationarity(point, coef, intercept)
        if is_convex(self.name, point.eta):  # the first condition implies the other two
            return stationarity, (0.0, None), (0.0, None)
        return stationarity, self._curvature(point, coef), self._jump(point)

    def _evaluate(self, coef, intercept, rho, eta):
        support = np.flatnonzero(coef)
        beta, centre = coef[support].astype(np.longdouble), self.centre[support]
        outputs = support % self.K == np.arange(self.K)[:, None]
        centred = self.X[:, support].astype(np.longdouble) - self.ones @ (outputs * centre)
        link = centred @ beta + self.ones @ (intercept + outputs @ (centre * beta)) + self.offset
        loss = evaluate(self.loss, self.y, self.w, link, self.K)
        if self.fit_intercept:
            # A float64 intercept that cancels a mean of 1e9 is known only to 1e-7: let it move
            # towards its optimum by no more than that rounding.
            rounding = 4 * EPS * (np.abs(intercept) + outputs @ np.abs(centre * beta))
            step = np.nan_to_num(((self.w * loss.r) @ self.ones) / ((self.w * loss.v) @ self.ones))
            link -= self.ones @ np.clip(step, -rounding, rounding)
            loss = evaluate(self.loss, self.y, self.w, link, self.K)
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
        size = np.maximum(np.abs(t), floor)
        slope = penalty_slope(self.name, size, self.ratio * point.level, point.eta)
        slope += (1 - self.ratio) * point.level * size
        at_zero = np.maximum(-g * (self.upper > 0), g * (self.lower < 0)) - slope
        inward = np.sign(t) * g + slope
        residual = np.where(self._is_held(coef), inward, np.abs(inward))
        ratios = ratio_of(np.where(np.abs(t) <= floor, at_zero, residual), point.slack * self.norm)
        ratios[(self.excluded & (coef != 0)) | (coef < self.lower) | (coef > self.upper)] = np.inf
        if self.fit_intercept:
            own = float(ratio_of(np.abs(point.wr @ self.ones).max(), point.slack * self.unit_norm))
        else:
            own = np.inf if intercept.any() else 0.0
        j = int(ratios.argmax())
        return (own, None) if own > ratios[j] else (float(ratios[j]), j)

    def _is_held(self, coef):
        return (coef == self.lower) | (coef == self.upper)

    def _value(self, t, point):
        ridge = (1 - self.ratio) * point.level * t**2 / 2
        return penalty_value(self.name, t, self.ratio * point.level, point.eta) + ridge

    def _curvature(self, point, coef):
        is_free = ((point.t != 0) | (self.factor == 0)) & ~self._is_held(coef)
        support = np.flatnonzero(is_free & ~self.excluded)
        t, level = np.abs(point.t[support]), point.level[support]
        bend = concave_curvature(self.name, t, self.ratio * level, point.eta)
        bend += (1 - self.ratio) * level
        if not (bend < 0).any():
            return 0.0, None
        Z = self.Z[:, support]
        if self.fit_intercept:  # eliminating the intercept centres under the Hessian's weights
            ones = self.ones[:, int(self.loss == "multinomial") :]
            wv = point.loss.weigh(ones)
            Z = Z - ones @ np.linalg.solve(ones.T @ wv, wv.T @ Z)
        hessian = Z.T @ point.loss.weigh(Z)
        unit = np.sqrt(np.maximum(np.diag(hessian) + np.abs(bend), TINY))
        scaled = (hessian + np.diag(bend)) / unit / unit[:, None]
        if not np.isfinite(scaled).all():
            return np.inf, int(support[bend.argmin()])
        values, vectors = np.linalg.eigh(scaled)
        ratio = max(0.0, -float(values[0])) / (EIGENVALUE_ROUNDING * len(support))
        return float(ratio), int(support[np.abs(vectors[:, 0]).argmax()])

    def _jump(self, point):
        t, g = point.t, point.gradient
        a = np.einsum("ij,ij->j", self.Z, point.loss.weigh(self.Z))
        b, stiffer = t - g / a, a + (1 - self.ratio) * point.level
        limit = np.where(b > 0, self.upper, -self.lower) * self.s
        level = self.ratio * point.level
        target = threshold(self.name, stiffer, b * (a / stiffer), level, point.eta, limit)
        before, after = self._value(t, point), self._value(target, point)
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
        ratios = ratio_of(np.minimum(gain[movers], true_gain), allowed[movers])
        return float(ratios.max()), int(movers[ratios.argmax()])
