"""`LearnedPrior`: the result of `learn_prior`."""

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Any

from ..._inference.methods.diciccio_martin import DiCiccioMartin
from ..._inference.methods.posterior import Posterior
from ..._priors.learned import InitialValues, Learned
from ..._priors.validation import Validation
from .. import files
from ..maps.result import SizeMap, size_map_from
from ..maps.verdict import TOLERANCE, is_off_level
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WORTH_SAYING = 0.01
_VALIDATION = ("theta", "signature", "contrasts", "bounds")


def method_with(kind: str, prior: Learned) -> DiCiccioMartin | Posterior:
    return Posterior(prior) if kind == "posterior" else DiCiccioMartin(prior)


class LearnedPrior:
    """A learned initial condition, with the evidence for it. Printing it shows that evidence.

    Attributes:
        prior: The prior, for `Fit.prior`, `MatchingPrior`, `DiCiccioMartin` and `Posterior`.
        sizes: A `SizeMap` of the default prior, "before", and of this one, "after". Nothing was
            learned from the replicates of "after".
        facts: The "goal" and the "method"; the "penalty" on roughness that held-out replicates
            chose; and "turning", the share of fresh data sets whose p-value was not monotone.
    """

    def __init__(self, prior: Learned, sizes: SizeMap, facts: dict[str, Any]) -> None:
        self.prior, self.sizes, self.facts = prior, sizes, facts

    @property
    def method(self) -> DiCiccioMartin | Posterior:
        """The method that was validated, to give wherever one is asked for.

        On another design, or with an estimate far outside the region, its results have the status
        `NOT_VALIDATED`.
        """
        return method_with(self.facts["method"], self.prior)

    @property
    def shortfall(self) -> str:
        """In words, what fresh replicates showed to be amiss; empty if nothing was."""
        turning = self.facts["turning"]
        turns = (
            f"In {turning:.0%} of data sets the learned prior's p-value is not monotone in the "
            "null. Try method='posterior', whose p-value always is."
        )
        return " ".join(filter(None, [self._missed_goal(), turns * (turning > _WORTH_SAYING)]))

    def _missed_goal(self) -> str:
        """Where the two-sided size is off by over a tenth of the level, or a tail by a fifth."""
        sizes, goal, missed = self.sizes, self.facts["goal"], []
        for extreme, sign in [(sizes.highest, 1), *[(sizes.lowest, -1)] * (goal == "level")]:
            for side, tolerance in (("two-sided", 1), ("less", 2), ("greater", 2)):
                size = extreme("after", side)
                if is_off_level(size, sizes.alpha, sign, tolerance * TOLERANCE):
                    test = f' against "{side}"' * (side != "two-sided")
                    where = sizes.region.ranged_values(size.truth)
                    missed.append(f"{size.value:#.2g}{test} at {where}")
                    break
        if not missed:
            return ""
        remedies = ["a narrower region", "a smaller se"]
        remedies += ["goal='length', which allows sizes below the level"] * (goal == "level")
        remedies += ["method='posterior'"] * (self.facts["method"] == "matching")
        return (
            f"The learned prior missed its goal: the size is {' and '.join(missed)}, for a level "
            f"of {sizes.alpha:g}. Try {'; '.join(remedies[:-1])}; or {remedies[-1]}."
        )

    def plot(self) -> "Axes":
        """Plot the two-sided size before and after, and below it Z, against each range.

        Returns:
            The first axes. Their `figure` holds them all.
        """
        return plots.learned(self.sizes, self.prior)

    def save(self, path: Any) -> None:
        """Write the result to a file from which `load` makes it again, with no code of yours."""
        prior, validation = self.prior, self.prior.validation
        assert validation is not None
        content = {
            "options": self.facts,
            "values": dataclasses.asdict(prior.values),
            "slots": prior.slots,
            "dispersed": prior.dispersed,
            "validation": {name: getattr(validation, name) for name in _VALIDATION},
            "sizes": self.sizes.content(),
        }
        files.save(path, "learned prior", content)

    def __repr__(self) -> str:
        kind = {"matching": "the tail formula", "posterior": "the posterior"}[self.facts["method"]]
        heading = f"A prior for {kind}, learned with the goal {self.facts['goal']!r}"
        return "\n".join(
            filter(None, [heading, repr(self.sizes), textwrap.fill(self.shortfall, 96)])
        )


def learned_prior_from(content: dict[str, Any]) -> LearnedPrior:
    sizes = size_map_from(content["sizes"])
    values, validation = InitialValues(**content["values"]), Validation(**content["validation"])
    layout = sizes.region.names, sizes.region.domains, tuple(content["slots"]), content["dispersed"]
    return LearnedPrior(Learned(values, *layout, validation), sizes, content["options"])
