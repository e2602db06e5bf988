"""Small, awkward problems, each determined by one seed."""

import numpy as np
from scipy import sparse

import sparsepath as sp

KINDS = ("continuous", "binary", "integer", "duplicated", "correlated", "mixed")


def _columns(rng, kind, n, p):
    if kind == "binary":
        return (rng.random((n, p)) < rng.choice([0.15, 0.5])).astype(float)
    if kind == "integer":
        return rng.integers(0, 3, (n, p)).astype(float)
    if kind == "mixed":
        return np.hstack([_columns(rng, rng.choice(KINDS[:3]), n, 1) for _ in range(p)])
    X = rng.standard_normal((n, p))
    if kind == "correlated":
        return rng.standard_normal((n, 1)) + rng.choice([0.3, 0.1, 0.01]) * X
    if kind == "duplicated":
        for j in np.flatnonzero(rng.random(p) < 0.4):
            X[:, j] = X[:, rng.integers(p)] * rng.choice([1, -1, 3])
    return X


def _penalty(rng):
    return rng.choice(
        [
            sp.Lasso(),
            sp.Lasso(),
            sp.ElasticNet(rng.choice([1.05, 1.5, 1.9, 2])),
            sp.Power(rng.choice([0.1, 0.25, 0.5, 0.75, 0.95])),
            sp.Power(rng.choice([1.1, 1.5, 2])),
            sp.Log(rng.choice([0.01, 0.1, 1, 10])),
            sp.ContinuousLog(),
            sp.SCAD(rng.choice([2.1, 3.7, 10])),
            sp.MCP(rng.choice([0.5, 1.5, 3, 10])),
        ]
    )


def _response(rng, loss, link):
    if loss == "logistic":
        return (rng.random(len(link)) < 1 / (1 + np.exp(-link))).astype(float)
    if loss == "poisson":
        return rng.poisson(np.exp(np.clip(link, -5, 5))).astype(float)
    y = link + rng.choice([0, 0.1, 1], p=[0.1, 0.3, 0.6]) * rng.standard_normal(len(link))
    return np.round(y) if rng.random() < 0.3 else y


def draw(seed, rarer=False):
    """X, y and the options of `fit_path`, perhaps with a rarer loss. Some must be refused."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([rng.integers(2, 10), rng.integers(10, 50)], p=[0.3, 0.7]))
    p = int(rng.choice([rng.integers(1, 10), rng.integers(10, 60)]))
    X = _columns(rng, rng.choice(KINDS), n, p)
    options = {
        "loss": str(rng.choice(["gaussian", "logistic", "poisson"])),
        "penalty": _penalty(rng),
        "fit_intercept": bool(rng.random() < 0.8),
        "standardize": bool(rng.random() < 0.7),
        "scale": "mean" if rng.random() < 0.7 else "sum",
    }
    link = X @ (rng.standard_normal(p) * (rng.random(p) < 3 / p))
    if rng.random() < 0.3:
        weights = rng.integers(0, 4, n) if rng.random() < 0.5 else rng.exponential(size=n)
        options["sample_weight"] = weights.astype(float)
    if rng.random() < 0.2:
        options["offset"] = rng.standard_normal(n)
        link = link + options["offset"]
    if rng.random() < 0.3:
        chances = [0.04, 0.1, 0.66, 0.1, 0.1]
        options["penalty_factor"] = rng.choice([0, 0.1, 1, 5, np.inf], p, p=chances)
    if rng.random() < 0.15:
        options["positive"] = rng.random(p) < rng.choice([0.5, 1])
    y = _response(rng, options["loss"], link)
    storage = rng.choice([np.asfortranarray, np.ascontiguousarray, sparse.csc_array])
    if rarer:
        y = np.exp(y / 2) if options["loss"] == "gaussian" else y
        counts = sp.NegativeBinomial(rng.choice([0.01, 1, 10]))
        options["loss"] = {"gaussian": "gamma", "logistic": "probit"}.get(options["loss"], counts)
    return storage(X), y, options


def _survival(rng, link, options):
    n, rounding = len(link), rng.choice([1, 5, 1e6])
    death, leaving = rng.exponential(np.exp(-link.clip(-5, 5))), rng.exponential(3, n)
    y = np.column_stack([np.ceil(rounding * np.minimum(death, leaving)), death < leaving])
    options["loss"] = sp.Cox(str(rng.choice(["efron", "breslow"])))
    if rng.random() < 0.5:
        options["strata"] = rng.choice(list("abc"), n)
    if rng.random() < 0.5:
        y = np.column_stack([np.floor(y[:, 0] * rng.random(n)) * (rng.random(n) < 0.7), y])
    return y


def _outputs(rng, X, options, loss):
    (n, p), K = X.shape, int(rng.integers(2, 6))
    link = X @ (rng.standard_normal((p, K)) * (rng.random((p, K)) < 2 / p))
    options["loss"] = loss
    if "offset" in options:
        options["offset"] = rng.standard_normal((n, K))
    if loss == "gaussian":
        return link + rng.standard_normal((n, K)) * rng.choice([0.1, 1, 1], K)
    if rng.random() < 0.2:
        return rng.poisson(np.exp(link.clip(-3, 2))).astype(float)
    y = (link + rng.gumbel(size=(n, K))).argmax(axis=1)
    if "offset" in options:
        used = options.get("sample_weight", np.ones(n)) > 0
        options["offset"] = options["offset"][:, np.unique(y[used])]
    return y


MODELS = ("multinomial", "responses", "cox", "tweedie", "bounds", "ridged")


def draw_model(seed, model):
    """The same for one of `MODELS`. Any may have bounds, or a penalty with a ridge part."""
    X, y, options = draw(seed)
    rng, dense = np.random.default_rng([seed, 1]), sparse.csc_array(X).toarray()
    n, p = X.shape
    link = dense @ (rng.standard_normal(p) * (rng.random(p) < 3 / p))
    if model in ("multinomial", "responses"):
        y = _outputs(rng, dense, options, "gaussian" if model == "responses" else model)
    elif model == "cox":
        y = _survival(rng, link, options)
    elif model == "tweedie":
        options["loss"] = sp.Tweedie(rng.choice([1.05, 1.5, 1.9]))
        y = rng.gamma(2 * rng.poisson(np.exp(link.clip(-4, 4) / 2)), rng.choice([0.01, 1, 1000]), n)
    if model == "bounds" or rng.random() < 0.15:
        sizes = rng.choice([0, 0.03, 0.3, 1, np.inf], (2, p), p=[0.1, 0.2, 0.3, 0.2, 0.2])
        options["bounds"] = (-sizes[0], sizes[1]) if rng.random() < 0.6 else (-0.2, 0.5)
    if model == "ridged" or rng.random() < 0.1:
        family, etas = (sp.MCP, [0.5, 3]) if rng.random() < 0.5 else (sp.SCAD, [2.1, 5])
        options["penalty"] = family(rng.choice(etas), rng.choice([0.1, 0.5, 0.95]))
    return X, y, options


GROUPED = ("groups", "factors", "grouped models", "joint")


def _factors(rng, n):
    """Indicators, with or without a first level, of factors that may be nested or the same."""
    blocks, codes = [], np.zeros(n, int)
    for _ in range(rng.integers(1, 8)):
        levels = int(rng.choice([2, 3, 5, 12]))
        fresh = rng.choice(levels, n, p=rng.dirichlet(np.full(levels, 2)))
        codes = [fresh, codes // 2, codes][rng.choice(3, p=[0.8, 0.1, 0.1])]
        block = 1.0 * (codes[:, None] == np.arange(rng.integers(2), max(2, codes.max() + 1)))
        blocks.append(block if rng.random() < 0.8 else rng.standard_normal((n, 1)))
    return np.hstack(blocks), np.repeat(np.arange(len(blocks)), [b.shape[1] for b in blocks])


def draw_grouped(seed, kind):
    """The same for one of `GROUPED`. Only the columns that stand alone keep their constraints."""
    rng = np.random.default_rng([seed, 2])
    models = {"grouped models": MODELS, "joint": MODELS[:2]}.get(kind)
    X, y, options = draw_model(seed, rng.choice(models)) if models else draw(seed, seed % 4 == 0)
    n, p = X.shape
    labels = rng.integers(0, 1 + p // rng.choice([2, 3, 6]), p)
    if kind == "factors":
        columns, labels = _factors(rng, n)
        X, p = (sparse.csc_array if sparse.issparse(X) else np.asarray)(columns), len(labels)
        link = columns @ (rng.standard_normal(p) * (rng.random(labels.max() + 1) < 0.5)[labels])
        y = _response(
            rng,
            {"logistic": "logistic", "probit": "logistic"}.get(options["loss"], "poisson"),
            link,
        )
        y = y + rng.random(n) if options["loss"] in ("gaussian", "gamma") else y
    if kind != "joint" or rng.random() < 0.4:
        options["feature_groups"] = labels
    else:
        labels = np.arange(p)
    options["joint"] = kind == "joint"
    is_alone = (np.bincount(labels)[labels] == 1) & (kind != "joint")
    if "penalty_factor" in options:
        options["penalty_factor"] = np.resize(options["penalty_factor"], p + 1)[labels]
    if "positive" in options:
        options["positive"] = np.resize(options["positive"], p) & is_alone
    if "bounds" in options:
        ends = zip(options["bounds"], (-np.inf, np.inf), strict=True)
        options["bounds"] = tuple(np.where(is_alone, bound, end) for bound, end in ends)
    return X, y, options


def draw_kind(seed, kind):
    if kind in GROUPED:
        return draw_grouped(seed, kind)
    return draw_model(seed, kind) if kind in MODELS else draw(seed, kind == "rarer")
