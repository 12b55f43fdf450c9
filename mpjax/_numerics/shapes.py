"""The arrays that the core passes about. `d` is the number of parameters, and `n` of rows.

Elsewhere, `Float[Any, ...]` is an array that is NumPy's outside compiled code and JAX's inside.
"""

from collections.abc import Mapping

from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Code = Int[Array, ""]
"""A `Status`, as compiled code holds it."""
Point = Float[Array, " d"]
Matrix = Float[Array, "d d"]
Responses = Float[Array, "n *element"]
Values = Mapping[str, Float[Array, "..."]]
"""Parameters by name, as users' functions get them."""
