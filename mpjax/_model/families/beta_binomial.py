"""Events / trials that vary more than binomial ones, with a logit mean and a precision."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ..._likelihood.domains import between, counts, positive
from ..._likelihood.simpler import Simpler
from ..._likelihood.stand_ins import penalised_counts
from ..._numerics.linalg import dot
from ..._numerics.logistic import expit, softplus
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._special import log_choose, log_rising

LINK = "logit"


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    """The binomial's, and a correction that vanishes as the precision grows."""
    trials, shapes = p["trials"], p["precision"] * jnp.stack([expit(eta), expit(-eta), 1.0])
    failures = jnp.maximum(trials - y, 0.0)
    first, second, both = log_rising(shapes, jnp.stack([y, failures, trials]))
    value = log_choose(trials, y) + y * eta - trials * softplus(eta) + first + second - both
    return jnp.where(y <= trials, value, -jnp.inf)


def _summed(parameters: Float[Array, "2"], trials: Scalar) -> Float[Array, "2 2"]:
    """The score's covariance. Each count's mass and score follow from those of the one before."""
    eta, precision = parameters
    mean, rest = expit(eta), expit(-eta)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, log_mass, score, moments = state
        moments += jnp.exp(log_mass) * score[:, None] * score[None, :]
        left = jnp.maximum(trials - y - 1, 0.0)
        up, down = precision * mean + y, precision * rest + left
        steps = jnp.stack([0.0, precision * mean * rest * (up + down), mean * left - rest * y])
        log_mass += jnp.log((left + 1) * up / ((y + 1) * down))
        return y + 1, log_mass, score + steps / (up * down), moments

    # A score is 1 and then its change since a count of 0. The first mass only sets the scale.
    first = _log_density(
        jnp.zeros(()), *jax.lax.stop_gradient((eta, {"precision": precision, "trials": trials}))
    )
    start = jnp.zeros(()), first, jnp.array([1.0, 0.0, 0.0]), jnp.zeros((3, 3))
    moments = jax.lax.while_loop(lambda state: state[0] <= trials, add, start)[-1]
    moments /= moments[0, 0]
    return moments[1:, 1:] - moments[1:, :1] * moments[:1, 1:]


def _with_reverse_mode(
    function: Callable[[Array, Scalar], Array],
) -> Callable[[Array, Scalar], Array]:
    """A loop of unknown length has only forward derivatives, so take each Jacobian that way."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        jacobian = _with_reverse_mode(jax.jacfwd(function))(*primals)
        return wrapped(*primals), dot(jacobian, tangents[0])

    return wrapped


def _information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
    return _with_reverse_mode(_summed)(jnp.stack([eta, p["precision"]]), p["trials"])


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    for_chance, for_count = jax.random.split(key)
    shapes = p["precision"] * jnp.stack([expit(eta), expit(-eta)])
    first, second = jax.random.loggamma(for_chance, shapes)
    return jax.random.binomial(for_count, p["trials"], expit(first - second))


def _share(eta: Scalar, precision: Scalar, x: PyTree) -> Scalar:
    """The variance is the binomial's times (precision + trials) / (precision + 1)."""
    return precision * (x["trials"] - 1) / ((precision + 1) * (precision + x["trials"]))


def _penalty(eta: Scalar, precision: Scalar, mean_count: Scalar) -> Scalar:
    """A row's information goes as precision + 1, and the first term undoes that 1. Without it a
    coefficient costs less than a degree of freedom."""
    return jnp.log1p(1 / precision) / 2 - 0.75 * (softplus(eta) + softplus(-eta))


_STAND_IN = functools.partial(penalised_counts, _penalty)


def family(grouped: bool = True) -> KnownFamily:
    reason = "The counts vary no more than binomial ones do, so the precision is infinite."
    return ready_made(
        _log_density,
        params={"precision": positive},
        support=counts,
        sample=_sample,
        information=_information,
        mean=lambda eta, p: expit(eta),
        mean_range=between(0, 1),
        working_response=lambda y, trials: np.log((y + 0.5) / (trials - y + 0.5)),
        start_dispersion=lambda spread: 1 + 4 / spread**2,
        grouped=grouped,
        link=lambda chance: float(np.log(chance / (1 - chance))),
        ratios="odds ratios",
        sides=lambda y, trials: (y == trials).astype(int) - (y == 0),
        simpler=Simpler("binomial", reason, share=_share, stand_in=_STAND_IN),
    )
