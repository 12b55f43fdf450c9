"""Zhang and Kolassa's family of initial conditions."""

from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Array

from .._errors import MpjaxError, unknown_name


def power_family(
    q: Any, parameter: str, centre: float | Literal["estimate"]
) -> Callable[..., Array]:
    """Z = -log(|xi - centre|^q + 1), for the `log_density` of an initial condition.

    Its derivatives in xi and q are taken as zero at the cusp, where naive ones are NaN.

    Args:
        q: The power, above zero.
        parameter: The name of the nuisance parameter that is xi.
        centre: A number, or "estimate" for that parameter's estimate in each data set. That
            puts the prior's peak at the estimate, and makes tests reject far too often.

    Example:
        ```python
        prior = mp.ForwardShortcut(at=0.0, log_density=mp.power_family(0.4, "intercept", -1.0))
        ```
    """
    if isinstance(centre, str) and centre != "estimate":
        raise MpjaxError(f"centre must be a number or 'estimate', not {centre!r}.")

    def about(p: dict[str, Any], middle: Any) -> Array:
        if parameter not in p:
            raise unknown_name("parameter", parameter, p)
        distance = jnp.abs(p[parameter] - middle)
        power = jnp.where(distance == 0, 0.0, jnp.where(distance == 0, 1.0, distance) ** q)
        return -jnp.sum(jnp.log1p(power))

    if isinstance(centre, str):
        return lambda p, estimate: about(p, estimate.get(parameter))
    return lambda p: about(p, centre)
