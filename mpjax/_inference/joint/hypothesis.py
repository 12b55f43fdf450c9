"""A joint hypothesis: which interests are tested, at what values, and inside which model."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._errors import MpjaxError
from ..._fitting.null import Interests, Null
from ..._jaxpr.frozen import freeze
from ..._jaxpr.settings import standard_settings
from ..._likelihood.coordinates import Coordinates
from ..._likelihood.parameters import Parameters
from ..._numerics.record import Record
from ..._numerics.shapes import Scalar
from ..._priors.interest import InterestLike, bind_interest


class Hypothesis(Record):
    interests: Interests
    weights: Float[Any, "2 k k"]
    """Of the restrictions under the null, and under the alternative."""
    null: Float[Any, " k"]

    def side(self, side: int | Array) -> Null:
        """The null (0), or the alternative (1)."""
        return Null(self.interests, jnp.asarray(self.weights)[side], self.null)

    @property
    def df(self) -> Scalar:
        return jnp.sum(self.side(0).held - self.side(1).held)


def _element(function: Any, index: int) -> InterestLike:
    def element(p: Mapping[str, Any]) -> Any:
        return jnp.ravel(jnp.asarray(function(p)))[index]

    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "interest")
    element.__name__ = f"{name}[{index}]"
    return element


@standard_settings()
def scalars(parameters: Parameters, interests: Sequence[Any]) -> list[InterestLike]:
    """With each vector, be it a parameter or a function's value, taken apart."""
    found: list[InterestLike] = []
    for interest in interests:
        if isinstance(interest, str) and isinstance(slot := parameters.slots.get(interest), slice):
            found += parameters.names[slot]
        elif callable(interest):

            def values(theta: Array, function: Any = interest) -> Array:
                return jnp.asarray(parameters.call(function, theta), dtype=float)

            origin = np.zeros(len(parameters))
            result = jax.eval_shape(freeze("the interest", values, origin), origin)
            elements = [_element(interest, j) for j in range(result.size)]
            found += elements if result.shape else [interest]
        else:
            found.append(interest)
    names = [each for each in found if isinstance(each, str)]
    for name in (name for name in names if names.count(name) > 1):
        raise MpjaxError(f"{name} is among the interests twice. Name each once.")
    if not 0 < len(found) <= len(parameters):
        raise MpjaxError(
            f"A joint test of this model takes from 1 to {len(parameters)} interests, one for each "
            f"parameter at most, and there are {len(found)}."
        )
    return found


def _weights(order: Sequence[int], size: int, basis: np.ndarray | None) -> np.ndarray:
    """With a basis the held parameters are nearly collinear, so combinations of them are held."""
    weights = np.zeros((size, size))
    if basis is None or not order:
        weights[order, order] = 1.0
    else:
        triangle = np.linalg.qr(np.asarray(basis)[list(order)].T, mode="r")
        weights[np.ix_(order, order)] = np.linalg.inv(triangle).T
    return weights


def bind_hypothesis(
    parameters: Parameters,
    coordinates: Coordinates,
    tested: Sequence[InterestLike],
    nulls: Sequence[float],
    absent: Sequence[str] = (),
) -> Hypothesis:
    """`absent` are parameters that are 0 under both the null and the alternative."""
    targets = [bind_interest(parameters, each, coordinates) for each in (*absent, *tested)]
    for target in (target for target in targets if target.range.is_closed):
        raise MpjaxError(
            f"{target.name} can lie at the end of its range, where a joint test's chi-square law "
            "fails. Test it on its own."
        )
    values = zip(targets, (*[0.0] * len(absent), *nulls), strict=True)
    held_at = [target.psi("null", value) for target, value in values]
    if all(each in parameters.names for each in tested):
        order = [parameters.index(target.name) for target in targets]
        interests = Interests(coordinates, None)
        basis = coordinates.basis
        null = np.zeros(len(parameters))
    else:
        order, basis, null = list(range(len(targets))), None, np.zeros(len(targets))
        interests = Interests(coordinates, tuple(target.interest for target in targets))
    null[order] = held_at
    weights = [_weights(part, len(null), basis) for part in (order, order[: len(absent)])]
    return Hypothesis(interests, np.stack(weights), null)
