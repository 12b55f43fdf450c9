"""NIST's nonlinear regression problems (Statistical Reference Datasets), as normal likelihoods."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.numpy import cos, exp, pi, sin
from jax.scipy.stats import norm

import mpjax as mp


def _chwirut(x, a, b, c):
    return exp(-a * x) / (b + c * x)


def _gauss(x, a, b, c, d, e, f, g, h):
    return a * exp(-b * x) + c * exp(-((x - d) ** 2) / e**2) + f * exp(-((x - g) ** 2) / h**2)


def _lanczos(x, a, b, c, d, e, f):
    return a * exp(-b * x) + c * exp(-d * x) + e * exp(-f * x)


def _enso(x, level, a, b, second, c, d, third, e, f):
    cycles = ((12, a, b), (second, c, d), (third, e, f))
    return level + sum(u * cos(2 * pi * x / t) + v * sin(2 * pi * x / t) for t, u, v in cycles)


def _cubics(x, a, b, c, d, e, f, g):
    return (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3)


MEANS = {
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanielWood": lambda x, a, b: a * x**b,
    "ENSO": _enso,
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[..., 0] * exp(-c * x[..., 1]),
    "Ratkowsky3": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - jnp.arctan(c / (x - d)) / pi,
    "Thurber": _cubics,
}


class Problem(NamedTuple):
    name: str
    y: np.ndarray
    x: np.ndarray
    starts: list[dict]
    certified: dict
    squares: float

    @property
    def model(self):
        def log_density(p, y, x):
            return norm.logpdf(y, MEANS[self.name](x, *map(p.get, self.certified)), p["sigma"])

        params = dict.fromkeys(self.certified, mp.real) | {"sigma": mp.positive}
        return mp.Model(log_density, params, mp.real)

    def is_reached_by(self, fit):
        """To six digits. Lanczos1's sum of squares is rounding error, so its estimates count."""
        if self.name == "Lanczos1":
            found, wanted = [fit.params[b] for b in self.certified], [*self.certified.values()]
            return np.allclose(np.sort(found), np.sort(wanted), 1e-6, 0)
        return np.isclose(len(self.y) * fit.params["sigma"] ** 2, self.squares, 1e-6, 0)


def read(path):
    text = path.read_text()
    lines = re.findall(r"^\s*(b\d) = +(\S+) +(\S+) +(\S+)", text, re.MULTILINE)
    first, second, certified = ({line[0]: float(line[j]) for line in lines} for j in (1, 2, 3))
    squares = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    table = np.loadtxt(text[text.rindex("Data:") :].splitlines()[1:])
    y = np.log(table[:, 0]) if path.stem == "Nelson" else table[:, 0]
    return Problem(path.stem, y, table[:, 1:].squeeze(), [first, second], certified, squares)
