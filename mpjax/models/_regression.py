"""Regression models."""

from collections.abc import Sequence

from .._families import find_family
from .._model.family import Family
from .._model.linear import linear_model
from .._model.model import Model


def regression(
    family: str | Family,
    terms: Sequence[str],
    *,
    link: str | None = None,
    df: float | None = None,
    grouped: bool = False,
) -> Model:
    """A regression model, as `regress` fits it. Use this to simulate one.

    Its `x` is the design matrix, with a column for each term (ones for an intercept), or a dict
    of "design", "offset" and, if grouped, "trials".

    | family | the predictor is | further parameter |
    |---|---|---|
    | binomial | the link of the probability | |
    | poisson, exponential | the log mean | |
    | negative_binomial | the log mean | `size`: the variance is mean + mean²/size |
    | gamma | the log mean | `shape` |
    | gaussian, student_t | the location | `sigma` |
    | lognormal, weibull | the location of log y | `sigma`; Weibull's shape is 1/sigma |

    Args:
        family: A name from the table, or a `Family` of your own.
        terms: The coefficients' names.
        link: For binomial: "logit" (the default), "probit" or "cloglog".
        df: For student_t: the degrees of freedom, by default 4.
        grouped: For binomial: y counts the successes in `x["trials"]`.
    """
    return linear_model(find_family(family, link=link, df=df, grouped=bool(grouped)), terms)
