"""The posterior of a model with few groups, with its variances continued below 0."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._errors import MpjaxError
from ..._fitting.maximum import Fitted
from ..._jaxpr.compiling import heavy, quick_jit
from ..._model.compatibility import Feature, refuse_conflicts
from ..._model.dependent.extension import Extensible
from ..._model.dependent.intercepts import RandomIntercept
from ..._numerics.shapes import Point, Scalar
from ..._priors.locations import is_a_location
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior
from ..posterior import mixture
from ..posterior.components import Data
from ..posterior.curve import Curve
from ..posterior.marginal import Scheme, marginal
from ..posterior.mixture import Kind, Mixture, Question
from ..posterior.rules import Rule, distinct_rule
from ..posterior.scores import Degrees, degrees_of_freedom
from .base import BoundMethod, Procedure, Remarks, Statistic, Traits
from .integrated import Integrated
from .posterior import BoundPosterior, Posterior

_POINTS = {1: (128, 4096), 2: (576, 16384), 3: (1024, 4096), 4: (1024, 8192)}
"""For each number of components: the fewest, which studies and large models get, and the most."""
_WORK = 2**24
_SURELY_BELOW_ZERO = 0.95
_TOO_CLOSE = (
    "The groups agree more closely than their own variances allow, which makes these intervals "
    "shorter than those of a model without the random effect. Check for duplicated or dependent "
    "groups; method='posterior' gives longer ones."
)


def _notes(below_zero: Scalar | float) -> tuple[str, ...]:
    return (_TOO_CLOSE,) * (float(below_zero) > _SURELY_BELOW_ZERO)


@quick_jit(lambda _: 1)
def _linearised(fitted: Fitted) -> tuple[Scalar, Point]:
    return jax.value_and_grad(fitted.system.interest.psi)(fitted.point)


class BoundExtended(Integrated):
    rule: Rule
    question: Question
    bounds: Float[Any, " 2"]
    """Of psi."""
    degrees: Degrees | None

    @property
    def traits(self) -> Traits:
        return Traits(uses_null_fit=False, breadth=len(self.rule.half))

    def prepare(self, fitted: Fitted) -> Mixture:
        likelihood = fitted.system.likelihood
        assert isinstance(likelihood, Extensible)
        data = Data(likelihood, fitted.y, fitted.system.rows, fitted.point, fitted.best.status)
        return mixture.mixture_of(data, self.rule, self.question, *_linearised(fitted))

    def score_at(self, law: Mixture, psi: Scalar) -> tuple[Scalar, Scalar]:
        return mixture.score_at(law, self.degrees, psi)

    def psi_at(self, law: Mixture, quantile: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        psi, error, rate = mixture.psi_at(law, self.degrees, quantile)
        inside = jnp.clip(psi, self.bounds[0], self.bounds[1])
        return inside, jnp.where(inside == psi, error, 0.0), rate

    def remarks(self, statistic: Statistic, prepared: Mixture) -> Remarks:
        notes = _notes(prepared.below_zero) if int(prepared.kind) == Kind.LOCATION else ()
        return super().remarks(statistic, prepared)._replace(notes=notes)


@quick_jit(heavy)
def _counts_law(fitted: Fitted, prior: BoundPrior, scheme: Scheme) -> Curve:
    system = fitted.system
    assert isinstance(system.likelihood, RandomIntercept)
    likelihood = system.likelihood.extended_about(fitted.point, system.rows)
    found, draws, _ = marginal(fitted.under(likelihood), prior, scheme)
    widths = jnp.asarray(jnp.gradient(found.axis.psi(found.u)))
    weights = jax.nn.softmax(draws.log_weights + jnp.log(widths)[:, None], axis=None)
    below_zero = jnp.sum(weights, where=jnp.exp(2 * draws.phis[..., -1]) < likelihood.typical)
    return found._replace(below_zero=below_zero)


class BoundExtendedCounts(BoundPosterior):
    """Their coefficients cannot be integrated in closed form."""

    def prepare(self, fitted: Fitted) -> Curve:
        return _counts_law(fitted, self.prior, self.scheme)

    def remarks(self, statistic: Statistic, prepared: Curve) -> Remarks:
        return super().remarks(statistic, prepared)._replace(notes=_notes(prepared.below_zero))


def applies(problem: Problem) -> bool:
    likelihood = problem.likelihood
    if isinstance(likelihood, RandomIntercept):
        return is_a_location(problem)
    if not isinstance(likelihood, Extensible) or not likelihood.components:
        return False
    return problem.target.index is not None or is_a_location(problem)


class ExtendedPosterior(Procedure):
    """For few groups. It is the exact t or F test wherever a balanced design has one."""

    new_group: bool = False
    """Whether the interest is a new group's, whose standard deviation is the last parameter."""

    feature: ClassVar[Feature] = Feature.EXTENDED_POSTERIOR

    @property
    def label(self) -> str:
        return "extended-posterior"

    def bind(self, problem: Problem) -> BoundMethod:
        likelihood, target = problem.likelihood, problem.target
        refuse_conflicts(self.feature, problem.rows.censoring and Feature.CENSORING)
        if not applies(problem):
            raise MpjaxError(
                "The extended posterior needs a normal model with a linear mean and a few variance "
                "components, or counts with a random intercept. The interest must be linear in the "
                "coefficients, or a parameter of a normal model. Use method='auto'."
            )
        if not isinstance(likelihood, Extensible):
            general = Posterior().bind(problem)
            return BoundExtendedCounts(general.prior, general.scheme)
        fewest, most = _POINTS[likelihood.components]
        count = (
            fewest
            if problem.in_study
            else np.clip(_WORK // likelihood.work(problem.rows), fewest, most)
        )
        rule = distinct_rule(likelihood.components, int(count), np.random.default_rng(0))

        unit, index = np.eye(len(likelihood.coordinates)), target.index
        kind = Kind.SCALE if index == likelihood.scale else Kind.COMPONENT
        kind = Kind.LOCATION if index is None or index in likelihood.locations else kind
        question = Question(np.int64(kind), unit[index or 0], unit[-1] * self.new_group)  # pyright: ignore[reportArgumentType]
        closed = target.range.is_closed
        bounds = (target.range.low, target.range.high) if closed else (-np.inf, np.inf)
        degrees = likelihood.degrees(problem.rows)
        return BoundExtended(
            rule, question, np.array(bounds), degrees and degrees_of_freedom(degrees)
        )
