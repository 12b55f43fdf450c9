"""The picture of a matching prior and its characteristics, for a gamma distribution's shape."""

import jax.numpy as jnp
from jax.scipy.stats import gamma
from matplotlib.figure import Figure

import mpjax as mp
from experiments.common import designs as d

model = mp.Model(
    lambda p, y, x: gamma.logpdf(y * p["rate"], p["shape"]) + jnp.log(p["rate"]),
    {"shape": mp.positive, "rate": mp.positive},
    mp.positive,
)
prior = mp.MatchingPrior(model, "shape", estimate={"shape": 2.5, "rate": 1.0})
figure = Figure(figsize=(6.4, 4.2), layout="constrained")
prior.plot({"shape": (0.8, 5.0), "rate": (0.3, 2.5)}, figure.subplots())
figure.savefig(d.FIGURES / "characteristics.png", dpi=110)
