"""The door for a new method, and what the core asks of any."""

import abc
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike, PyTree

from ..._fitting.maximum import Fitted
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._numerics.shapes import Code, Scalar, Values
from ..._priors.matching_equation import System
from ..._priors.problem import Problem
from .fits import Fits, Outcome


class AbstractMethod(eqx.Module):
    """A test statistic, from which mpjax makes tests, intervals, summaries and studies.

    A subclass lists its fields, as a dataclass does, and writes `statistic`. Results are labelled
    with its `name`, if it has one, or else the name of its class.

    Example:
        ```python
        class Shrunk(mp.AbstractMethod):
            factor: float

            def statistic(self, fits):
                return self.factor * fits.r
        ```
    """

    @abc.abstractmethod
    def statistic(self, fits: Fits) -> ArrayLike:
        """The statistic on the standard normal scale, with the sign of r. Write it in JAX.

        It must fall as the null rises. It is never asked for within about 0.001 standard errors
        of the estimate, but interpolated there, so it may be 0/0 at r = 0.
        """


class Statistic(NamedTuple):
    """One method's result at one null."""

    z: Scalar
    """NaN if the status is a failure."""
    r: Scalar
    adjustment: Scalar
    detail: Scalar
    status: Code


class Explicit(NamedTuple):
    """A limit that needs no search, on the user's scale."""

    value: Scalar
    error: Scalar
    status: Code


class Procedure(AbstractMethod):
    """A method that also declares what it needs, so that no driver holds a list of methods."""

    if not TYPE_CHECKING:  # Equinox's own makes a pytree of each method that is called.
        __getattribute__ = object.__getattribute__

    uses_null_fit: ClassVar[bool] = True
    """If not, it has a `limit`."""
    shows_signed_root: ClassVar[bool] = True
    """Whether its tests come with r."""
    suits_a_penalty: ClassVar[bool] = True
    """False for a method that would correct again what Jeffreys' penalty has."""
    needs_fixed_support: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return type(self).__name__

    @property
    def description(self) -> str:
        """For a saved study."""
        return self.label

    def as_written(self, p: Values) -> dict[str, Any]:
        """What else tells it from another in a checkpoint: values, and functions to call."""
        return {}

    def options(self, problem: Problem) -> tuple["Procedure", ...]:
        """What it stands for in this problem: one method, and another if that cannot be trusted."""
        return (self,)

    def bind(self, problem: Problem) -> "Procedure":
        """The method for this problem, as a pytree of arrays that compiled code can take."""
        return self

    def check(self, system: System) -> None:
        """Raise if the bound method can give no result."""

    def check_tail(self, probability: float) -> None:
        """Raise if the method cannot place a limit with this probability below it."""

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        """Whether it takes an expectation, or makes a draw, from the density."""
        return False

    @property
    def follows_characteristics(self) -> bool:
        """Whether it evaluates the matching field so often that a table of the information pays."""
        return False

    @property
    def draws(self) -> int:
        """How many data sets it draws for each null. With any, its statistic moves in steps."""
        return 0

    @property
    def needs_sampler(self) -> bool:
        return self.draws > 0

    def data(self, likelihood: Likelihood, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """One data set as it takes it. Each observation that it draws needs a row of its own."""
        if self.needs_sampler:
            y, rows = rows.repeated(y, f"The {self.label}")
        return likelihood.padded(y, rows)

    @property
    def breadth(self) -> int:
        """At how many points it evaluates the likelihood at once."""
        return 1

    @property
    def has_poles(self) -> bool:
        """Whether a steep statistic is at a singularity, and so at no limit."""
        return False

    @property
    def surface(self) -> Scalar | None:
        """A value of psi, the estimate's distance from which sets the cost of a test."""
        return None

    def prepare(self, fitted: Fitted) -> PyTree:
        """Work that is done once for a data set, and comes back as `fits.prepared`."""

    def fit_status(self, fitted: Fitted) -> Code:
        return fitted.status

    def limit(self, fitted: Fitted, prepared: PyTree, quantile: Scalar) -> Explicit:
        raise NotImplementedError

    def evaluate(self, fits: Fits) -> Outcome:
        return fits.outcome(jnp.asarray(self.statistic(fits), dtype=float))

    def notes(self, statistic: Statistic) -> tuple[str, ...]:
        return ()

    def remarks(self, prepared: PyTree) -> tuple[str, ...]:
        """Notes that hold at every null."""
        return ()

    def numerical_error(self, statistic: Statistic) -> float:
        """Of z."""
        return 0.0

    def nuisance_adjustment(self, statistic: Statistic) -> float:
        return math.nan
