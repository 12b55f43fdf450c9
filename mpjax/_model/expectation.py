"""How a model takes its expectations."""

from dataclasses import dataclass

from .._arguments import whole_number
from .._errors import MpjaxError
from .._likelihood.quadrature import RESOLUTIONS


@dataclass(frozen=True)
class Quadrature:
    """Take expectations over nodes that follow the distribution. This is the default.

    mpjax raises the number of nodes until its checks pass. It cannot do so inside your own `jit`
    or `vmap`, so set `level` if results there have the status `INACCURATE_EXPECTATION`.

    Args:
        level: The least resolution to use, from 0 to 5.
    """

    level: int = 0

    def __post_init__(self) -> None:
        if whole_number("level", self.level, least=0) >= RESOLUTIONS:
            raise MpjaxError(f"level must be at most {RESOLUTIONS - 1}, not {self.level}.")


@dataclass(frozen=True)
class MonteCarlo:
    """Take expectations over fixed draws from the model's `sample`.

    This reaches long vector observations that no grid can. Tests and intervals then report
    their Monte Carlo error in `expectation_error`.

    Args:
        draws: How many draws stand for one observation's distribution.
        seed: Fixes the draws.
    """

    draws: int = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, least=100)
        whole_number("seed", self.seed, least=0)
