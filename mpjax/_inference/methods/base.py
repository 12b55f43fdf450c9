"""What a method is: as a user writes one, as a user names one, and as compiled code runs one."""

import abc
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike, PyTree

from ..._fitting.maximum import Fitted
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._model.compatibility import Feature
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


class Traits(NamedTuple):
    """What the code that runs a bound method must know of it."""

    uses_null_fit: bool = True
    """If so, its limits are searched for. If not, it has a `limit`."""
    shows_signed_root: bool = True
    has_poles: bool = False
    """Whether a steep statistic is at a singularity, and so at no limit."""
    follows_characteristics: bool = False
    """Whether it evaluates the matching field so often that a table of the information pays."""
    draws: int = 0
    """How many data sets it draws for each null. With any, its statistic moves in steps."""
    breadth: int = 1
    """At how many points it evaluates the likelihood at once."""
    is_last_resort: bool = False


class Remarks(NamedTuple):
    """What a result says beside its numbers."""

    notes: tuple[str, ...] = ()
    nuisance_adjustment: float = math.nan
    error: float = 0.0
    """Of z, from integration."""


class ExplicitLimit(NamedTuple):
    """A limit that needs no search, on the user's scale."""

    value: Scalar
    error: Scalar
    status: Code


class BoundMethod(AbstractMethod):
    """A method for one problem, as a pytree of arrays that compiled code can take."""

    if not TYPE_CHECKING:  # Equinox's own makes a pytree of each method that is called.
        __getattribute__ = object.__getattribute__

    @property
    def traits(self) -> Traits:
        return Traits()

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        """Whether it takes an expectation, or makes a draw, from the density."""
        return False

    def check(self, system: System) -> None:
        """Raise if it can give no result, whatever the data."""

    def prepare(self, fitted: Fitted) -> PyTree:
        """Work that is done once for a data set, and comes back as `fits.prepared`."""

    def limit(self, fitted: Fitted, prepared: PyTree, quantile: Scalar) -> ExplicitLimit:
        raise NotImplementedError("A method that uses the fit under the null has none.")

    def remarks(self, statistic: Statistic, prepared: PyTree) -> Remarks:
        return Remarks()


def evaluate(method: BoundMethod, fits: Fits) -> Outcome:
    return fits.outcome(jnp.asarray(method.statistic(fits), dtype=float))


class Procedure(AbstractMethod):
    """A method as a user names it, before it meets a model."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__

    feature: ClassVar[Feature] = Feature.OWN_METHOD
    """Its row in the table of what works with what."""

    @property
    @abc.abstractmethod
    def label(self) -> str: ...

    @property
    def description(self) -> str:
        """For a saved study."""
        return self.label

    def as_written(self, p: Values) -> dict[str, Any]:
        """What else tells it from another in a checkpoint: values, and functions to call."""
        return {}

    def options(self, problem: Problem) -> tuple["Procedure", ...]:
        """What it stands for in this problem: one method, then any to fall back on."""
        return (self,)

    def data(self, likelihood: Likelihood, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """One data set as it takes it."""
        return likelihood.padded(y, rows)

    @abc.abstractmethod
    def bind(self, problem: Problem) -> BoundMethod: ...

    def statistic(self, fits: Fits) -> ArrayLike:
        """For a user's method that calls this one."""
        assert fits.problem is not None
        return self.options(fits.problem)[0].bind(fits.problem).statistic(fits)


class AlreadyBound(BoundMethod, Procedure):
    """A method that is the same in every problem."""

    def bind(self, problem: Problem) -> BoundMethod:
        return self
