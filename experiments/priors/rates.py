"""Coverage error against n, for R, a first-order prior and `SecondOrder`.

The errors of a second-order method are too small to simulate, so this uses a problem where they
can be computed. For exponential samples of sizes n and 2n, every statistic here is a function of
an F pivot, so a limit's coverage is that pivot's distribution function.
"""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import mpjax as mp
from experiments.common import designs as d

SIZES = np.array([4, 8, 16, 32, 64, 128])
METHODS = {"r": "signed-root", "first-order prior": None, "SecondOrder": "second-order"}


def log_density(p: dict, y: jnp.ndarray, x: jnp.ndarray) -> jnp.ndarray:
    """One row is one observation from the first sample and two from the second."""
    means = p["mean"] * jnp.stack([1.0, p["psi"], p["psi"]])
    return jnp.sum(-jnp.log(means) - y / means)


# With "mean" declared real, the default prior is flat in it: first-order matching, and no more.
model = mp.Model(log_density, {"psi": mp.positive, "mean": mp.real}, (mp.positive,) * 3)
errors = {label: [] for label in METHODS}
for n in SIZES:
    fit = mp.fit(model, np.ones((n, 3)), start={"psi": 1.0, "mean": 1.0})
    for label, method in METHODS.items():
        levels = np.array([0.05, 0.95])
        coverages = stats.f.sf(1 / fit.quantile("psi", levels, method), 4 * n, 2 * n)
        # In one tail, terms of opposite sign can cancel and hide the rate.
        errors[label].append(np.abs(coverages - levels).max())

figure = Figure(figsize=(5.5, 3.8), layout="constrained")
ax = figure.subplots()
d.print_header(["Coverage error of the worse 95% limit", *(f"n = {n}" for n in SIZES), "slope"])
for label, values in errors.items():
    slope = np.polyfit(np.log(SIZES), np.log(values), 1)[0]
    d.print_row([label, *(f"{value:.1e}" for value in values), f"{slope:.2f}"])
    ax.loglog(SIZES, values, "o-", label=f"{label}: slope {slope:.2f}")
ax.set(xlabel="n", ylabel="coverage error of the worse one-sided 95% limit")
ax.set_xticks(SIZES, map(str, SIZES))
ax.minorticks_off()
ax.legend()
figure.savefig(d.FIGURES / "rates.png", dpi=110)
