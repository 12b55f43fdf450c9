"""What a prior or a method is bound to before it is compiled."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from jaxtyping import PyTree

from .._jaxpr.frozen import ByContent
from .._likelihood.likelihood import Likelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .interest import Target
from .matching_equation import System


@dataclass(frozen=True)
class Problem:
    parameters: Parameters
    likelihood: Likelihood
    rows: Rows
    target: Target
    in_study: bool = False
    own_density: bool = False
    """Whether the density is a user's, whose support may move with the parameters."""
    shared: list[Any] = dataclasses.field(default_factory=list)
    """Keys of the costly work that methods bound so far will do."""

    @property
    def system(self) -> System:
        return System(self.likelihood, self.rows, self.target.interest)

    def slot(self, work: PyTree) -> int:
        """A number that equal work shares. The work's own values would cause a compile."""
        key = ByContent(work)
        if key not in self.shared:
            self.shared.append(key)
        return self.shared.index(key)
