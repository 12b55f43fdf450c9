"""A model's density and draws as the core sees them, and what to compare them with."""

import math

import jax
import numpy as np
from scipy import stats

from mpjax._model.data import make_rows


def bound_density(model, x=None):
    """(declared parameters, y, row) to the log density, after every rewrite."""
    likelihood = model.definition.bind(make_rows(model.definition, x))
    assert not likelihood.coefficients
    return lambda theta, y, row: likelihood.density(np.zeros(()), theta, y, row)


def by_autodiff(function):
    """A function of t, and its first three derivatives, at 0."""

    def higher(lower):
        def both(t):
            values, slopes = jax.jvp(lower, (t,), (1.0,))
            return [*values, slopes[-1]]

        return both

    return higher(higher(higher(lambda t: [function(t)])))(0.0)


def by_interpolation(function, reach=0.1):
    """The same four from a function's values alone. The third derivative is good to 1e-7."""
    points = np.cos(np.pi * (np.arange(15) + 0.5) / 15)
    terms = np.polynomial.polynomial.polyfit(points, [function(reach * t) for t in points], 10)
    return [terms[k] * math.factorial(k) / reach**k for k in range(4)]


def quickly(function, *args):
    """Unoptimised code compiles several times faster."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})(*args)


def draws_of(model, theta, size, row=None):
    """Responses at one row of covariates, as a study draws them."""
    rows = make_rows(model.definition, jax.tree.map(lambda v: np.full(size, v), row), n=size)
    likelihood = model.definition.bind(rows, sampler=True)
    point = likelihood.coordinates.unconstrain(np.array(theta, dtype=float))
    return np.asarray(quickly(type(likelihood).draw, likelihood, point, rows, jax.random.key(0)))


def assert_follows(draws, law):
    """Pearson's test on up to 40 cells, at a level that a hundred right samplers all pass."""
    edges = np.unique(law.ppf(np.arange(1, 40) / 40))
    edges = edges[law.cdf(edges) < 1 - 1e-9]
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = len(draws) * np.diff(law.cdf(edges), prepend=0, append=1)
    assert stats.chisquare(counts, expected).pvalue > 1e-5
