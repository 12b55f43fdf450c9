"""Small, awkward data sets of each kind, with their likelihoods in NumPy and SciPy."""

import functools

import jax.numpy as jnp
import numpy as np
from brute_force import Case
from jax.scipy.stats import norm as jax_norm
from scipy import special, stats

import mpjax as mp

expit = special.expit


def design(rng):
    """A skewed covariate, often with a point of high leverage, and a binary one."""
    n = rng.integers(8, 17)
    x = rng.lognormal(0, rng.choice([0.4, 1.0]), n)
    x[0] *= rng.choice([1, 1, 5])
    x, z = np.round(x / x.std(), 3), np.arange(n) % 2.0
    eta = rng.normal(0, 0.7) * (x - np.median(x)).clip(-2, 2) + rng.normal(0, 0.7) * z
    return {"x": x, "z": z}, np.column_stack([np.ones(n), x, z]), eta


def with_outliers(rng, values):
    values = values.copy()
    values[rng.choice(len(values), rng.choice([0, 0, 1, 2]))] *= rng.uniform(3, 8)
    return values


def regression(rng, family, draw, density, shapes=0, left="y", **options):
    """`draw` gives columns. `density` takes them, the predictor and any further coordinates."""
    table, matrix, eta = design(rng)
    table |= draw(rng, eta)

    def log_likelihood(points):
        others = points[:, 3:].T[:, :, None].clip(-20, 13)
        return density(table, points[:, :3] @ matrix.T, *others).sum(axis=1)

    index = rng.integers(1, 3)
    fit = functools.partial(mp.regress, f"{left} ~ x + z", table, family, **options)
    return Case(fit, log_likelihood, 3 + shapes, "xz"[index - 1], index, data=table)


def real(rng, eta):
    return {"y": eta + with_outliers(rng, rng.normal(0, rng.choice([0.1, 1]), len(eta)))}


def positive(rng, eta):
    return {"y": np.exp(real(rng, eta)["y"].clip(-5, 5))}


def censored(rng, eta):
    y = positive(rng, eta)["y"]
    limit = np.quantile(y, rng.uniform(0.4, 1, len(y)))
    return {"y": np.minimum(y, limit), "seen": (y <= limit) * 1}


def counts(rng, eta):
    mean = np.exp(eta + rng.uniform(-0.5, 2.5) + rng.normal(0, rng.choice([0, 0.3, 1]), len(eta)))
    return {"y": rng.poisson(mean) * (rng.uniform(size=len(eta)) > rng.choice([0, 0.3]))}


def grouped(rng, eta):
    n = rng.integers(1, 15, len(eta))
    spread = rng.normal(0, rng.choice([0, 0.5, 1.5]), len(eta))
    return {"y": rng.binomial(n, expit(eta + rng.normal() + spread)), "n": n}


def binary(rng, eta):
    return {
        "y": rng.permutation(2)[
            np.argsort(np.argsort(3 * eta + rng.logistic(size=len(eta)))) * 2 // len(eta)
        ]
    }


def proportions(rng, eta):
    return {"y": expit(real(rng, eta)["y"].clip(-7, 7))}


def grades(rng, eta):
    return {"y": np.argsort(np.argsort(eta + rng.logistic(size=len(eta)))) * 3 // len(eta)}


def binomial_density(log_p, log_q):
    def density(t, eta):
        y, n = t["y"], t.get("n", 1)
        events, others = (
            np.where(y > 0, y * log_p(eta), 0),
            np.where(y < n, (n - y) * log_q(eta), 0),
        )
        return np.log(special.comb(n, y)) + events + others

    return density


logit = binomial_density(special.log_expit, lambda eta: special.log_expit(-eta))
probit = binomial_density(special.log_ndtr, lambda eta: special.log_ndtr(-eta))
cloglog = binomial_density(lambda eta: np.log(-np.expm1(-np.exp(eta))), lambda eta: -np.exp(eta))


def poisson(t, eta):
    return t["y"] * eta - np.exp(eta) - special.gammaln(t["y"] + 1)


def negative_binomial(t, eta, size):
    return stats.nbinom.logpmf(t["y"], np.exp(size), expit(size - eta))


def zero_inflated(t, eta, zero):
    extra = np.where(t["y"] == 0, special.log_expit(zero), -np.inf)
    return np.logaddexp(extra, special.log_expit(-zero) + poisson(t, eta))


def beta_binomial(t, eta, precision):
    return stats.betabinom.logpmf(t["y"], t["n"], *np.exp(precision) * expit([eta, -eta]))


def beta(t, eta, precision):
    return stats.beta.logpdf(t["y"], *np.exp(precision) * expit([eta, -eta]))


def gamma(t, eta, shape):
    return stats.gamma.logpdf(t["y"], np.exp(shape), scale=np.exp(eta - shape))


def ordinal(t, eta, gap):
    low, high = (np.array([-np.inf, 0, 1, np.inf])[t["y"] + j] * np.exp(gap) - eta for j in (0, 1))
    return special.log_expit(high) + special.log_expit(-low) + np.log(-np.expm1(low - high))


def location(law):
    return lambda t, eta, scale: law.logpdf((t["y"] - eta) / np.exp(scale)) - scale


def log_location(law):
    def density(t, eta, scale=0.0):
        z = (np.log(t["y"]) - eta) / np.exp(scale)
        return np.where(t["seen"], law.logpdf(z) - scale - np.log(t["y"]), law.logsf(z))

    return density


def firth(rng):
    case = regression(rng, "binomial", binary, logit, penalty="jeffreys")
    plain, matrix = (
        case.log_likelihood,
        np.column_stack([case.data["x"] ** 0, case.data["x"], case.data["z"]]),
    )

    def penalised(points):
        eta = points @ matrix.T
        information = np.einsum("sn,ni,nj->sij", expit(eta) * expit(-eta), matrix, matrix)
        return plain(points) + np.linalg.slogdet(information)[1] / 2

    case.log_likelihood = penalised
    return case


def spread(u, unit):
    """A standard deviation that passes through 0, and is logarithmic above `unit`."""
    return unit * np.sinh(2 * u)


def of_spread(value, unit):
    return np.arcsinh(value / unit) / 2


def meta(rng):
    k = rng.integers(3, 9)
    v = 10 ** rng.uniform(-rng.choice([2, 4, 8]), 0, k)
    y = 0.3 + with_outliers(rng, rng.normal(0, np.sqrt(v + rng.choice([0, 0.01, 0.3]))))
    unit, table = np.sqrt(v.min()), {"y": y, "v": v}
    centre, scale = y[v.argmin()], np.sqrt(unit * y.std())

    def log_likelihood(points):
        sd = np.sqrt(v + spread(points[:, 1:], unit) ** 2)
        return stats.norm.logpdf(y, centre + spread(points[:, :1], scale), sd).sum(axis=1)

    fit = functools.partial(mp.regress, "y ~ 1", table, "meta", variance="v")
    choices = [
        ("Intercept", 0, 0.0, lambda value: of_spread(value - centre, scale)),
        ("tau", 1, 0.1, lambda value: of_spread(value, unit)),
    ]
    return Case(fit, log_likelihood, 2, *choices[int(rng.uniform() < 0.3)], data=table)


def clusters(rng, least=2):
    """Unequal groups, and a covariate whose slope between them may oppose that within."""
    g = np.repeat(np.arange(k := rng.integers(4, 7)), rng.integers(least, least + 3, k))
    centres = rng.normal(0, rng.choice([0.3, 1, 3]), k)
    x = centres[g] + rng.normal(0, 0.5, len(g))
    effects = rng.normal(0, rng.choice([0, 0.3, 2]), k) - rng.choice([0, 2]) * centres
    return g, x / x.std(), x + effects[g]


def mixed(rng, random):
    g, x, mean = clusters(rng, 2 if random == "(1 | g)" else 3)
    h = np.concatenate([np.arange(size) % (2 if "/" in random else 3) for size in np.bincount(g)])
    same_g, same_h = g[:, None] == g, h[:, None] == h
    mean += rng.normal(0, rng.choice([0, 0.5]), 6)[g] * x + rng.normal(0, rng.choice([0, 1]), 3)[h]
    y = mean + with_outliers(rng, rng.normal(0, rng.choice([0.1, 0.5]), len(g)))
    table = {"y": y / y.std(), "x": x, "g": g, "h": h}
    slopes = same_g * np.outer(x, x)
    patterns = {
        "(1 | g)": [same_g],
        "(x || g)": [same_g, slopes],
        "(x | g)": [same_g, slopes, slopes],
        "(1 | g/h)": [same_g, same_g & same_h],
        "(1 | g) + (1 | h)": [same_g, same_h],
    }[random]

    def log_likelihood(points):
        sigma, *sds = np.exp(points[:, 2].clip(-9, 9)), *spread(points[:, 3:].T.clip(-5, 5), 0.1)
        covariance = np.tensordot(np.square([sigma, *sds]).T, [np.eye(len(g)), *patterns], 1)
        if random == "(x | g)":
            covariance += (sds[0] * sds[2])[:, None, None] * same_g * (x[:, None] + x)
        residual = table["y"] - points[:, :1] - points[:, 1:2] * x
        covariance += 1e-13 * covariance.max(axis=(1, 2), keepdims=True) * np.eye(len(g))
        square = np.sum(residual * np.linalg.solve(covariance, residual[..., None])[..., 0], axis=1)
        return -(square + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    fit = functools.partial(mp.regress, f"y ~ x + {random}", table, "gaussian")
    choices = [("x", 1, 0.0, float), ("sd(g)", 3, 0.5, lambda value: of_spread(value, 0.1))]
    choice = choices[int(rng.uniform() < 0.3)]
    return Case(fit, log_likelihood, 3 + len(patterns), *choice, starts=16, data=table)


def mixed_counts(rng, family):
    g, x, eta = clusters(rng, 1)
    eta += rng.normal(-0.5, 1) + rng.normal(0, rng.choice([0, 2]), 6)[g]
    table = {"x": x, "g": g, "n": rng.integers(3, 15, len(g))}
    is_binomial, members = family == "binomial", np.eye(g.max() + 1)[g]
    table["y"] = (
        rng.binomial(table["n"], expit(eta))
        if is_binomial
        else rng.poisson(np.exp(eta.clip(-9, 4)))
    )
    density = logit if is_binomial else poisson

    def log_likelihood(points):
        """The trapezoid rule, on a grid that closes in on where each group's integrand lies."""
        fixed, sd = points[:, :1] + points[:, 1:2] * x, spread(points[:, 2:].clip(-3, 3), 0.3)
        low, high = np.array([-12.0, 12.0])[:, None, None] * np.ones((len(points), g.max() + 1))
        for count in (12, 12, 12, 60):
            z, width = np.linspace(low, high, count, retstep=True)
            logs = density(table, (fixed + sd * z[..., g]).clip(-600, 600)) @ members - z**2 / 2
            kept = logs > logs.max(axis=0) - 20
            low, high = (
                np.where(kept, z, 99).min(axis=0) - width,
                np.where(kept, z, -99).max(axis=0) + width,
            )
        return np.sum(special.logsumexp(logs, axis=0) + np.log(width / np.sqrt(2 * np.pi)), axis=1)

    fit = functools.partial(mp.regress, f"y{' / n' * is_binomial} ~ x + (1 | g)", table, family)
    choices = [("x", 1, 0.0, float), ("sd(g)", 2, 0.5, lambda value: of_spread(value, 0.3))]
    return Case(fit, log_likelihood, 3, *choices[int(rng.uniform() < 0.3)], starts=4, data=table)


CURVES = {
    "Michaelis-Menten": (lambda xp, x, a, k: a * x / (k + x), (1.0, 2.0)),
    "decay": (lambda xp, x, a, k, c: c + a * xp.exp(-x / k), (1.0, 2.0, 0.2)),
    "Hill": (lambda xp, x, a, k, c, b: c + a / (1 + (x / k) ** b), (1.0, 2.0, 0.2, 1.5)),
}


@functools.cache
def curve_model(name):
    mean, truth = CURVES[name]
    params = dict(zip("akcb", (mp.real, mp.positive, mp.real, mp.positive), strict=True))
    params = dict(list(params.items())[: len(truth)])

    def log_density(p, y, x):
        return jax_norm.logpdf(y, mean(jnp, x, *(p[name] for name in params)), p["sigma"])

    return mp.Model(log_density, params | {"sigma": mp.positive}, mp.real)


def curve(rng, name):
    (mean, truth), x = CURVES[name], np.repeat([0, 0.1, 0.3, 1, 3, 10, 30], 2)
    truth = truth * rng.lognormal(0, 0.4, len(truth))
    y = mean(np, x, *truth) + with_outliers(rng, rng.normal(0, rng.choice([0.03, 0.08]), len(x)))

    def log_likelihood(points):
        values = np.where(np.arange(len(truth)) % 2, np.exp(points), points).T[:, :, None]
        variance = np.mean((y - mean(np, x, *values)) ** 2, axis=1)
        return -len(x) * (np.log(2 * np.pi * variance) + 1) / 2

    fit = functools.partial(mp.fit, curve_model(name), y, x)
    return Case(fit, log_likelihood, len(truth), "k", 1, 2.0, np.log, data={"x": x, "y": y})


def _regression(*arguments, **options):
    return lambda rng: regression(rng, *arguments, **options)


def _survival(family, law, shapes=1):
    return _regression(family, censored, log_location(law), shapes, left="Surv(y, seen)")


KINDS = {
    "gaussian": _regression("gaussian", real, location(stats.norm), 1),
    "student_t": _regression("student_t", real, location(stats.t(4)), 1),
    "gamma": _regression("gamma", positive, gamma, 1),
    "beta": _regression("beta", proportions, beta, 1),
    "binary": _regression("binomial", binary, logit),
    "probit": _regression("binomial", grouped, probit, left="y / n", link="probit"),
    "cloglog": _regression("binomial", grouped, cloglog, left="y / n", link="cloglog"),
    "beta_binomial": _regression("beta_binomial", grouped, beta_binomial, 1, left="y / n"),
    "ordinal": _regression("ordinal", grades, ordinal, 1),
    "poisson": _regression("poisson", counts, poisson),
    "negative_binomial": _regression("negative_binomial", counts, negative_binomial, 1),
    "zero_inflated_poisson": _regression("zero_inflated_poisson", counts, zero_inflated, 1),
    "censored exponential": _survival("exponential", stats.gumbel_l, 0),
    "censored weibull": _survival("weibull", stats.gumbel_l),
    "censored lognormal": _survival("lognormal", stats.norm),
    "censored loglogistic": _survival("loglogistic", stats.logistic),
    "Firth": firth,
    "meta": meta,
    **{
        random: functools.partial(mixed, random=random)
        for random in ("(1 | g)", "(x || g)", "(x | g)", "(1 | g/h)", "(1 | g) + (1 | h)")
    },
    **{f"mixed {f}": functools.partial(mixed_counts, family=f) for f in ("binomial", "poisson")},
    **{name: functools.partial(curve, name=name) for name in CURVES},
}


def drawn(kind, seed):
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
