"""How much memory a program needs, estimated without compiling it."""

import math
from typing import Any

from .programs import held, last_uses

_BYTES_OF_AN_ELEMENT = 8


def _size(variable: Any) -> int:
    return _BYTES_OF_AN_ELEMENT * math.prod(getattr(variable.aval, "shape", ()))


def peak_bytes(program: Any) -> int:
    """If each result were stored until its last use. XLA fuses many away, and reorders others."""
    last_use, peak = last_uses(program), 0
    alive: set[Any] = set()
    for index, equation in enumerate(program.eqns):
        alive.update(equation.outvars)
        inside = max(map(peak_bytes, held(equation)), default=0)
        peak = max(peak, sum(map(_size, alive)) + inside)
        alive = {variable for variable in alive if last_use.get(variable, 0) > index}
    return peak
