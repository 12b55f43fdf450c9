"""The base class for a new kind of censoring."""

import abc
from collections.abc import Sequence

import equinox as eqx
from jaxtyping import ArrayLike


class AbstractObservation(eqx.Module):
    """How a continuous response is seen. Give one to `fit` or `simulate` as `observation=`.

    A subclass lists its fields, as a dataclass does, and says where a response is hidden. The
    likelihood, the expected information and the draws of a study all follow from that.

    Example:
        ```python
        class BelowDetection(mp.AbstractObservation):
            limit: float

            def hidden(self):
                return [(None, self.limit)]
        ```
    """

    @abc.abstractmethod
    def hidden(self) -> Sequence[tuple[ArrayLike | None, ArrayLike | None]]:
        """The intervals (low, high) in which a response is known only to lie, in rising order.

        Each end is one number, one for each row, or None for an open end. Elsewhere a response is
        seen exactly. In the data, any value in its interval stands for a hidden response; a value
        on the end of two belongs to the lower.
        """
