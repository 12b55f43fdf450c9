"""What a method's extremes mean, in words."""

import textwrap
from collections.abc import Mapping

import numpy as np

from ..._arguments import Alternative
from ..rates import FAILURES_WORTH_SAYING, Estimate
from .counts import LEAST_SHARE, Counts, share_used

TOLERANCE = 0.1
"""Of the level: Bradley's (1978) stringent criterion, which at 0.05 is 0.045 to 0.055."""

Located = Mapping[tuple[Alternative, str], tuple[Estimate, str]]
"""For each alternative, the "lowest" and the "highest" size, each with the words for its truth."""


def is_off_level(size: Estimate, alpha: float, sign: int, tolerance: float = TOLERANCE) -> bool:
    """Whether it is beyond the tolerance on that side, by more than its standard error."""
    return sign * (size.value - alpha) > tolerance * alpha + size.se


def _fault(located: Located, alpha: float, end: str, sign: int) -> str | None:
    """The two-sided test is the usual one, so it is named first if it is off."""
    off = {a: found for (a, e), found in located.items() if e == end}
    off = {a: found for a, found in off.items() if is_off_level(found[0], alpha, sign)}
    if not off:
        return None
    side = "two-sided" if "two-sided" in off else max(off, key=lambda a: sign * off[a][0].value)
    size, where = off[side]
    test = "" if side == "two-sided" else f' against "{side}"'
    how = "too often" if sign > 0 else "too seldom"
    return f"rejects {how}{test} ({size.value:#.2g} at {where})"


def verdict(label: str, alpha: float, located: Located, searched: Counts) -> str:
    shares = share_used(searched)
    if not shares.any():
        return f"{label} has no result anywhere in the region. table() has the causes."
    faults = [_fault(located, alpha, *end) for end in (("highest", 1), ("lowest", -1))]
    is_precise = all(size.se < TOLERANCE * alpha for size, _ in located.values())
    no_fault = "holds its level" if is_precise else "shows no fault, but se is too large to tell"
    text = f"{label} {' and '.join(filter(None, faults)) or no_fault}."
    if faults[1] and not faults[0]:
        text += " It is valid, but loses power."
    failed = max(size.failed / size.replications for size, _ in located.values())
    if failed > FAILURES_WORTH_SAYING:
        text += f" Up to {failed:.0%} of the data sets at its extremes have no result."
    if (left_out := np.mean(shares < LEAST_SHARE)) > 0:
        text += f" At {left_out:.0%} of the truths tried most have none, so there is no size."
    return textwrap.fill(text, 96, subsequent_indent="  ")
