"""Regression models."""

from collections.abc import Iterable, Sequence

from .._arguments import whole_number
from .._model.families import find_family
from .._model.family import Family
from .._model.grouped import meta_model
from .._model.linear import linear_model
from .._model.model import Model


def regression(
    family: str | Family,
    terms: Sequence[str],
    *,
    link: str | None = None,
    df: float | None = None,
    grouped: bool = False,
    levels: int | Sequence[str] | None = None,
) -> Model:
    """A regression model, as `regress` fits it. Use this to simulate one.

    Its `x` is the design matrix, with a column for each term (ones for an intercept), or a dict
    of "design", "offset" and, if grouped, "trials".

    | family | the predictor is | further parameter |
    |---|---|---|
    | binomial | the link of the probability | |
    | beta_binomial, beta | the logit of the mean | `precision` |
    | ordinal | taken from each cut, to give logit P(y ≤ level) | the cuts |
    | poisson | the link of the mean | |
    | zero_inflated_poisson | the log mean of the Poisson part | `zero_probability` |
    | exponential | the log mean | |
    | negative_binomial | the log mean | `size`: the variance is mean + mean²/size |
    | gamma | the link of the mean | `shape` |
    | meta | the mean effect; x also has each study's "variance" | `tau` |
    | gaussian, student_t | the location | `sigma` |
    | lognormal, weibull, loglogistic | the location of log y | `sigma`; a shape is 1/sigma |

    Args:
        family: A name from the table, or a `Family` of your own.
        terms: The coefficients' names.
        link: As for `regress`.
        df: For student_t: the degrees of freedom, by default 4.
        grouped: For binomial: y counts the successes in `x["trials"]`. A beta_binomial's
            always does.
        levels: For ordinal: the levels in order, or how many there are; by default 3. y is a
            level's position from 0, and the terms have no intercept.
    """
    if isinstance(levels, str) or not isinstance(levels, Iterable | None):
        levels = [str(level) for level in range(min(whole_number("levels", levels), 1000))]
    labels = None if levels is None else tuple(map(str, levels))
    known = find_family(family, link=link, df=df, grouped=bool(grouped), levels=labels)
    return meta_model(known, terms) if family == "meta" else linear_model(known, terms)
