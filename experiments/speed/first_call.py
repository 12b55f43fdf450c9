"""One first result in a new process, for benchmark.py to time."""

import sys

import numpy as np

import mpjax as mp

TIMES = np.array([12.0, 25, 41, 48, 68, 93, 106, 170])


def weibull(case: str) -> mp.Interval:
    from experiments.speed.hand_written import WEIBULL

    fit = mp.fit(WEIBULL, TIMES, event=[1, 0, 1, 1, 0, 1, 1, 0] if case == "censored" else None)
    return fit.interval(mp.interests.quantile(WEIBULL, 0.1) if case == "quantile" else "shape")


def summary(family: str) -> mp.Summary:
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 30)
    mean, share = np.exp(1.5 + x / 2), rng.beta(4 + x, 4 - x)
    responses = {
        "binomial": rng.binomial(1, share),
        "beta_binomial": rng.binomial(20, share),
        "beta": share,
        "ordinal": rng.binomial(2, share),
        "poisson": rng.poisson(mean),
        "negative_binomial": rng.negative_binomial(2, 2 / (2 + mean)),
        "zero_inflated_poisson": rng.poisson(mean) * rng.binomial(1, 0.7, len(x)),
    }
    y = responses.get(family, rng.gamma(3, mean / 3))
    table = {"y": y, "x": x, "n": np.full(len(x), 20), "v": rng.uniform(1, 3, len(x))}
    formula = "y / n ~ x" if family == "beta_binomial" else "y ~ x"
    return mp.regress(formula, table, family, variance="v" if family == "meta" else None).summary()


def study(family: str) -> mp.Study:
    from experiments.speed.hand_written import ready_made

    design = ready_made(family, family.replace("_", " "))
    return mp.simulate(**design, replications=100, progress=False)


if __name__ == "__main__":
    print({"weibull": weibull, "summary": summary, "study": study}[sys.argv[1]](sys.argv[2]))
