"""Small-sample problems that nobody chose: the family, link, design and region come from a seed."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

import mpjax as mp

CONTINUOUS, COUNTS, FEW_GROUPS = "continuous", "counts and binary", "few groups"
_LOCATION_SCALE = ("gaussian", "student_t", "weibull", "lognormal", "loglogistic")
_CENSORED = ("weibull", "lognormal", "loglogistic", "exponential")
_ROWS_FOR_A_COEFFICIENT = {"binary": 6, "ordinal": 5}
"""With fewer, most data sets are separated and there is no size to measure."""
_SHAPES = {
    "gamma": ("shape", 0.7, 20.0),
    "beta": ("precision", 3.0, 50.0),
    "negative_binomial": ("size", 1.0, 100.0),
    "beta_binomial": ("precision", 3.0, 200.0),
    "zero_inflated_poisson": ("zero_probability", 0.05, 0.4),
    **dict.fromkeys(_LOCATION_SCALE, ("sigma", 0.3, 3.0)),
}
_LARGEST_RATIO = 25.0
"""Of the variance between groups to that within them."""


@dataclass
class Problem:
    group: str
    name: str
    design: dict[str, Any]
    """The arguments that `simulate` and `size_map` share."""
    ranges: dict[str, tuple[float, float]]
    fixed: dict[str, float]
    equal_variances: dict[str, float] = field(default_factory=dict)
    """With few groups, the sd between them that equals that of a typical row or study."""

    @property
    def region(self) -> dict[str, Any]:
        return self.fixed | {name: mp.between(*ends) for name, ends in self.ranges.items()}

    def truth(self, rng: np.random.Generator) -> dict[str, float]:
        """Even on the log scale where a range is positive, and in the root where it starts at 0."""

        def draw(low: float, high: float) -> float:
            share = rng.uniform()
            if low > 0:
                return low * (high / low) ** share
            return high * share**2 if low == 0 else low + (high - low) * share

        return self.fixed | {name: draw(*ends) for name, ends in self.ranges.items()}


def _covariates(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    """Standardised, and each normal, skewed or binary."""
    laws = (
        lambda: rng.normal(size=n),
        lambda: rng.lognormal(0, 0.8, n),
        lambda: rng.permutation(n) < rng.integers(n // 3, n // 2 + 1),
    )
    x = np.column_stack([laws[rng.integers(3)]() for _ in range(count)]).astype(float)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return x if np.linalg.matrix_rank(x) == count else _covariates(rng, n, count)


def _regression(rng: np.random.Generator, kind: str, censored: bool = False) -> Problem:
    n = int(rng.integers(8, 41) if kind not in _ROWS_FOR_A_COEFFICIENT else rng.integers(20, 41))
    most = n // _ROWS_FOR_A_COEFFICIENT[kind] if kind in _ROWS_FOR_A_COEFFICIENT else int(0.6 * n)
    share_censored = rng.uniform(0.2, 0.5) * censored
    p = int(rng.integers(2, max(2, int(most * (1 - share_censored))) + 1))
    slopes = rng.normal(0, 0.4 / np.sqrt(p - 1), p - 1)
    names, x = [f"b{j}" for j in range(p)], _covariates(rng, n, p - 1)
    fixed, options, extra = dict(zip(names, [0.0, *slopes], strict=True)), {}, {}
    ranges = {"b1": (-0.5, 0.5)}
    if kind in _SHAPES:
        ranges = {_SHAPES[kind][0]: _SHAPES[kind][1:]}

    design: Any = np.column_stack([np.ones(n), x])
    if kind in ("poisson", "negative_binomial", "zero_inflated_poisson"):
        ranges["b0"] = (np.log(2.5), np.log(30))
    elif kind in ("binomial", "beta_binomial", "binary", "beta"):
        ranges["b0"] = (-0.7, 0.3)
    if kind in ("binomial", "beta_binomial"):
        design, options = {"design": design, "trials": rng.integers(6, 25, n)}, {"grouped": True}
    if kind in ("binomial", "binary"):
        options["link"] = str(rng.choice(["logit", "probit", "cloglog"]))
    if kind == "ordinal":
        names, design, fixed = names[1:], x, fixed | {"0|1": -0.7, "1|2": 0.7}
        del fixed["b0"]
    if censored:
        extra["censor_at"] = float(np.exp(special.ndtri(1 - share_censored)))
        ranges["b0"] = (-0.3, 0.3)

    family = "binomial" if kind == "binary" else kind
    model = mp.models.regression(family, names, **options)
    words = ["censored"] * censored + [kind] + [options.get("link", "")]
    return Problem(
        CONTINUOUS if kind in (*_LOCATION_SCALE, *_CENSORED, "gamma", "beta") else COUNTS,
        f"{' '.join(filter(None, words))}, {n} rows, {p} coefficients",
        {"model": model, "interest": "b1", "x": design, **extra},
        ranges,
        {name: value for name, value in fixed.items() if name not in ranges},
    )


def _meta_analysis(rng: np.random.Generator) -> Problem:
    variances = rng.lognormal(0, rng.choice([0.3, 1.0, 2.0]), rng.integers(2, 13))
    variances /= np.median(variances)
    fold = variances.max() / variances.min()
    x = {"design": np.ones((len(variances), 1)), "variance": variances}
    return Problem(
        FEW_GROUPS,
        f"meta-analysis, {len(variances)} studies, variances {fold:.0f}-fold",
        {"model": mp.models.regression("meta", ["mean"]), "interest": "mean", "x": x},
        {"tau": (0.0, _LARGEST_RATIO**0.5)},
        {"mean": 0.0},
        {"tau": 1.0},
    )


def _clusters(rng: np.random.Generator, family: str) -> Problem:
    """Every other cluster is treated. A row of counts has a variance of about 1/5 in its link."""
    is_normal, count = family == "gaussian", int(rng.integers(4, 9))
    group = np.repeat(
        np.arange(count), rng.integers(2 if is_normal else 1, 6 if is_normal else 4, count)
    )
    table = {"g": group, "x": group % 2, "y": rng.integers(3, 9, len(group)), "n": 20 + 0 * group}
    with warnings.catch_warnings(action="ignore"):
        formula = f"y{' / n' * (family == 'binomial')} ~ x + (1 | g)"
        model = mp.regress(formula, table, family, summary_rows=[]).model
    fixed = {"Intercept": np.log(5) * (family == "poisson"), "x": 0.0}
    return Problem(
        FEW_GROUPS,
        f"{family} in {count} clusters, {len(group)} rows",
        {"model": model, "interest": "x"},
        {"sd(g)": (0.0, _LARGEST_RATIO**0.5 if is_normal else 1.0)},
        fixed | ({"sigma": 1.0} if is_normal else {}),
        {"sd(g)": 1.0 if is_normal else 0.2**0.5},
    )


_KINDS = (
    *(*_LOCATION_SCALE[:3], "gamma", "beta", "any continuous", "censored", "censored"),
    *("binary", "binomial", "poisson", "negative_binomial", "beta_binomial"),
    *("zero_inflated_poisson", "ordinal"),
    *("meta", "meta", "gaussian clusters", "gaussian clusters", "count clusters"),
)


def drawn(seed: int, number: int) -> Problem:
    """The kinds come in turn, so that 60 problems hold three of each."""
    rng, kind = np.random.default_rng([seed, number]), _KINDS[number % len(_KINDS)]
    if kind == "meta":
        return _meta_analysis(rng)
    if kind.endswith("clusters"):
        families = ["gaussian"] if kind.startswith("gaussian") else ["binomial", "poisson"]
        return _clusters(rng, str(rng.choice(families)))
    if kind == "censored":
        return _regression(rng, str(rng.choice(_CENSORED)), censored=True)
    if kind == "any continuous":
        kind = str(rng.choice(["lognormal", "loglogistic", "exponential", "gamma", "beta"]))
    return _regression(rng, kind)
