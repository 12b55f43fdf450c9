"""Models of a whole data set: a user's normal model, or any log-likelihood with a sampler."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._errors import MpjaxError
from .._jaxpr.frozen import Frozen, freeze, shaped
from .._jaxpr.programs import inputs_used
from .._jaxpr.settings import standard_settings
from .._jaxpr.tracing import eagerly, is_traced, trace
from .._likelihood.domains import real, shape_of
from .._likelihood.joint import JointLikelihood
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.keys import example_key
from .compatibility import Feature
from .definition import Definition, Formula
from .dependent.dense import Dense
from .dependent.sampled import OwnJoint
from .expectation import MonteCarlo

MOST_DENSE = 500
"""The cost of a covariance matrix grows as the cube of its size."""
_SYMMETRIC_WITHIN = 1e-10


def _shapes(x: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), x)


@dataclass(frozen=True, kw_only=True, eq=False)
class Joint(Definition, abc.ABC):
    """`log_density` and `sample` are of all the responses."""

    feature: ClassVar[Feature | None] = Feature.JOINT_MODEL

    @abc.abstractmethod
    def likelihood(self, rows: Rows) -> JointLikelihood: ...

    @abc.abstractmethod
    def count(self, x: PyTree) -> int:
        """How many responses the model has at these covariates."""

    @property
    def default_method(self) -> str:
        return "auto"

    def whole_rows(self, x: PyTree, n: int | None) -> Rows:
        count = self.count(x)
        if n not in (None, count):
            raise MpjaxError(f"Mismatched lengths: the model has {count} responses, but n is {n}.")
        return Rows(x, None, count)

    @standard_settings()
    def bind(self, rows: Rows, *, sampler: bool = False, survival: bool = False) -> Likelihood:
        if survival:
            raise MpjaxError("This interest needs a model of independent observations.")
        return self.likelihood(rows) if self.traces is None else self.traces.likelihood

    def sampler(self, rows: Rows) -> Frozen | None:
        return self.bind(rows).sampler

    def as_written(self, rows: Rows) -> dict[str, tuple[Formula | None, tuple[Any, ...]]]:
        super().as_written(rows)  # It refuses a model that has changed since it was fitted.
        p = self.parameters.unpack(np.zeros(len(self.parameters)))
        y, x = np.zeros((rows.n, *shape_of(self.support))), _shapes(rows.x)
        return {
            "log_density": (self.log_density, (p, y, x)),
            "sample": (self.sample, (example_key(), p, x)),
        }

    def _example(self) -> np.ndarray:
        return np.zeros(len(self.parameters))


@dataclass(frozen=True, kw_only=True, eq=False)
class OwnJointDefinition(Joint):
    def _draw(self, theta: Array, key: Array, x: PyTree) -> Array:
        sample = self.sample
        assert sample is not None
        return jnp.asarray(
            self.parameters.call(lambda p, own: sample(key, p, own), theta, x), dtype=float
        )

    def count(self, x: PyTree) -> int:
        traced, _ = trace(
            "sample(key, p, x)", self._draw, self._example(), example_key(), _shapes(x)
        )
        shape, element = traced.out_avals[0].shape, shape_of(self.support)
        if not shape or shape[1:] != element:
            raise MpjaxError(
                f"sample must return all the responses, of shape {('n', *element)}, but returned "
                f"shape {shape}. For several columns, give support= a tuple, one entry for each."
            )
        return shape[0]

    def likelihood(self, rows: Rows) -> JointLikelihood:
        assert isinstance(self.expectation, MonteCarlo)

        def value(theta: Array, y: Array, x: PyTree) -> Array:
            return shaped("log_likelihood", self.parameters.call(self.log_density, theta, y, x))

        theta, x, y = self._example(), _shapes(rows.x), np.zeros((rows.n, *shape_of(self.support)))
        return OwnJoint(
            self.parameters.coordinates,
            self.support,
            sampler=freeze("sample(key, p, x)", self._draw, theta, example_key(), x),
            expectation_seed=np.int64(self.expectation.seed),
            draws=int(self.expectation.draws),
            whole=freeze("log_likelihood(p, y, x)", value, theta, y, x, varying=1),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class GaussianDefinition(Joint):
    mean: Formula
    covariance: Formula

    def _moments(self, values: list[Array], x: PyTree) -> tuple[Array, Array]:
        """From each named parameter's value."""
        p = dict(zip(self.parameters.slots, values, strict=True))
        mean, covariance = (
            jnp.asarray(self.parameters.call_with(function, p, x), dtype=float)
            for function in (self.mean, self.covariance)
        )
        size = covariance.shape[:1]
        if covariance.shape != size * 2 or not size:
            raise MpjaxError(
                f"covariance must return an (n, n) matrix, but returned shape {covariance.shape}. "
                "For independent responses, use jnp.diag of their variances."
            )
        return shaped(
            "mean", jnp.broadcast_to(mean, size) if not mean.ndim else mean, size
        ), covariance

    def _apart(self, theta: Any) -> list[Any]:
        return list(self.parameters.unpack(theta).values())

    def _traced(self, x: PyTree) -> Any:
        return trace(
            "mean(p, x) or covariance(p, x)",
            self._moments,
            self._apart(self._example()),
            _shapes(x),
        )[0]

    def count(self, x: PyTree) -> int:
        (size,) = self._traced(x).out_avals[0].shape
        if size > MOST_DENSE:
            raise MpjaxError(
                f"The covariance has {size:,} rows, and the limit is {MOST_DENSE}. For clusters, "
                "use regress with a term such as (1 | group)."
            )
        return size

    def _locations(self, x: PyTree) -> tuple[int, ...]:
        """The mean's parameters, if the program proves that they are linear in it and no more."""
        traced, values = self._traced(x), self._apart(self._example())
        in_mean, in_covariance = (
            np.array(inputs_used(traced, result)[: len(values)]) for result in range(2)
        )
        slopes = jax.make_jaxpr(jax.jacfwd(lambda *args: self._moments(*args)[0]))(
            values, _shapes(x)
        )
        indices = self._apart(np.arange(len(self.parameters)))
        found = [
            int(j)
            for own, used in zip(indices, in_mean, strict=True)
            if used
            for j in np.ravel(own)
        ]
        linear = not any(inputs_used(slopes)[: len(values)]) and not np.any(in_mean & in_covariance)
        ranges = self.parameters.coordinates.ranges
        return tuple(found) if linear and all(ranges[j] == real for j in found) else ()

    def likelihood(self, rows: Rows) -> JointLikelihood:
        def moments(theta: Array, x: PyTree) -> tuple[Array, Array]:
            return self._moments(self._apart(theta), x)

        frozen = freeze(
            "mean(p, x) or covariance(p, x)", moments, self._example(), _shapes(rows.x), varying=1
        )
        locations = self._locations(rows.x)
        if not is_traced((frozen, rows)):
            with eagerly():
                self._covariance_at(np.linspace(0.2, 0.4, len(self.parameters)), rows)
        return Dense(self.parameters.coordinates, real, locations=locations, moments=frozen)

    def _covariance_at(self, point: np.ndarray, rows: Rows) -> np.ndarray:
        theta = self.parameters.coordinates.constrain(point, np)
        matrix = np.asarray(
            jax.jit(lambda *args: self._moments(*args)[1])(self._apart(theta), rows.x)
        )
        if np.any(np.abs(matrix - matrix.T) > _SYMMETRIC_WITHIN * np.abs(matrix).max()):
            raise MpjaxError("The covariance is not symmetric, and so not positive definite.")
        return matrix

    def check_point(self, point: np.ndarray, rows: Rows) -> None:
        matrix = self._covariance_at(point, rows)
        least = np.linalg.eigvalsh(matrix)[0] if np.isfinite(matrix).all() else np.nan
        if not least > len(matrix) * np.finfo(float).eps * np.abs(matrix).max():
            values = ", ".join(
                f"{k} = {np.round(v, 4)}" for k, v in self.parameters.values(point).items()
            )
            raise MpjaxError(
                f"The covariance is not positive definite: at {values}, its least eigenvalue is "
                f"{least:.3g}. Check its formula and the ranges of its parameters, or give start=."
            )

    def as_written(self, rows: Rows) -> dict[str, tuple[Formula | None, tuple[Any, ...]]]:
        p, _, x = super().as_written(rows)["log_density"][1]
        return {"mean": (self.mean, (p, x)), "covariance": (self.covariance, (p, x))}


def gaussian_definition(mean: Formula, covariance: Formula, **fields: Any) -> GaussianDefinition:
    def log_density(p: Any, y: Array, x: PyTree) -> jax.typing.ArrayLike:
        return jax.scipy.stats.multivariate_normal.logpdf(y - mean(p, x), 0 * y, covariance(p, x))

    return GaussianDefinition(
        mean=mean, covariance=covariance, log_density=log_density, support=real, **fields
    )
