"""The status that every result carries, with its cause and remedy."""

import enum
from collections.abc import Collection
from typing import Any


class Status(enum.IntEnum):
    """The fate of one computation. Arrays of results hold these as integers.

    `OK`, `CLIPPED`, `FELL_BACK`, `UNBOUNDED`, `SEPARATED`, `UNRELIABLE`, `SEVERAL_MAXIMA`,
    `IMPRECISE`, `ON_BOUNDARY` and `NOT_VALIDATED` come with a number. The others are failures, and
    their number is NaN.
    """

    OK = 0
    CLIPPED = 1
    FELL_BACK = 2
    UNBOUNDED = 3
    SEPARATED = 4
    NO_FINITE_MLE = 5
    NOT_CONVERGED = 6
    SINGULAR_INFORMATION = 7
    LOCAL_MAXIMUM = 8
    NULL_UNREACHABLE = 9
    NONPOSITIVE_RATIO = 10
    LEFT_PARAMETER_SPACE = 11
    TANGENT_CURVE = 12
    PRIOR_NOT_FINITE = 13
    INACCURATE_EXPECTATION = 14
    LIMIT_NOT_FOUND = 15
    BOOTSTRAP_FAILED = 16
    OUTSIDE_DOMAIN = 17
    DENSITY_NOT_FINITE = 18
    UNRELIABLE = 19
    SEVERAL_MAXIMA = 20
    NOT_SMOOTH = 21
    STEP_LIMIT = 22
    STATISTIC_NOT_FINITE = 23
    IMPROPER_POSTERIOR = 24
    IMPRECISE = 25
    ON_BOUNDARY = 26
    MAXIMUM_ON_EDGE = 27
    OUTSIDE_REGION = 28
    NOT_VALIDATED = 29

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, format_spec: str) -> str:
        return format(str(self), format_spec)

    @property
    def failed(self) -> bool:
        """Whether the result has no number."""
        return bool(is_failure(int(self)))

    @property
    def message(self) -> str:
        """The cause, and what to try."""
        return advice(self)


def is_failure(status: Any) -> Any:
    """For integers or arrays of them. Saved files fix the values, so flags are not all first."""
    late_flag = (status == Status.UNRELIABLE) | (status == Status.SEVERAL_MAXIMA)
    late_flag |= (status == Status.IMPRECISE) | (status == Status.ON_BOUNDARY)
    late_flag |= status == Status.NOT_VALIDATED
    return (status >= Status.NO_FINITE_MLE) ^ late_flag


def gravest(*statuses: Any) -> Status:
    """A failure before a flag, and a flag before `OK`."""
    return max((Status(int(status)) for status in statuses), key=lambda s: (s.failed, s))


def advice_to_try(methods: tuple[str, ...], tried: Collection[str], words: str = "Try") -> str:
    """A sentence to append, which names those of the methods that are not yet `tried`."""
    left = [_AS_WRITTEN[method] for method in methods if method not in tried]
    return f" {words} {' or '.join(left)}." if left else ""


def advice(status: Status, tried: Collection[str] = ()) -> str:
    """The status's message, for a user of the methods with these labels."""
    words, *methods = _OTHER_METHODS.get(status, ("",))
    return _MESSAGES[status] + advice_to_try(tuple(methods), tried, words)


_AS_WRITTEN = {
    "auto": "method='auto'",
    "rstar": "RStar()",
    "signed-root": "SignedRoot()",
    "bootstrap": "Bootstrap()",
}

_OTHER_METHODS = {
    Status.FELL_BACK: ("Compare with", "rstar", "bootstrap"),
    Status.NONPOSITIVE_RATIO: ("Try", "signed-root", "bootstrap"),
    Status.LEFT_PARAMETER_SPACE: ("Try", "rstar", "signed-root"),
    Status.LIMIT_NOT_FOUND: ("Try", "signed-root"),
    Status.UNRELIABLE: ("Or use", "auto"),
    Status.STEP_LIMIT: ("Try", "rstar", "signed-root"),
    Status.IMPROPER_POSTERIOR: ("Or use", "rstar"),
    Status.IMPRECISE: ("Or compare with", "rstar"),
    Status.ON_BOUNDARY: ("For a nonnegative parameter, use", "auto"),
    Status.MAXIMUM_ON_EDGE: ("If only a test or a limit fails, try", "signed-root"),
}

_MESSAGES = {
    Status.OK: "",
    Status.CLIPPED: (
        "The Lugannani-Rice value fell outside [0, 1] and was clipped. Use tail='bn', which "
        "cannot leave that range."
    ),
    Status.FELL_BACK: (
        "A more accurate method could not be trusted here. So SecondOrder fell back to the default "
        "prior, or 'auto' to the signed root, which is first-order only."
    ),
    Status.UNBOUNDED: (
        "A limit does not exist: the data reject no value on that side, so the interval runs to "
        "the end of the range. Use a lower level, or more data."
    ),
    Status.SEPARATED: (
        "The data are separated, so some estimates are infinite. This result is from the signed "
        "root, which is first-order only. For finite estimates merge sparse levels or drop a term; "
        "or, with no random terms, use Firth's penalty, 'jeffreys'."
    ),
    Status.NO_FINITE_MLE: (
        "There is no finite maximum likelihood estimate: the likelihood keeps rising towards the "
        "edge of the parameter space (separation, a dispersion of zero, or too few distinct "
        "values). Use a simpler model or more data, or for separation the penalty 'jeffreys'."
    ),
    Status.NOT_CONVERGED: (
        "The likelihood's maximisation did not converge. Try a null nearer the estimate. In a "
        "model of your own, give start= or check that log_density is smooth in the parameters."
    ),
    Status.SINGULAR_INFORMATION: (
        "The information is singular: a parameter is not identified, or the interest does not "
        "vary with the parameters here. Remove redundant parameters."
    ),
    Status.LOCAL_MAXIMUM: (
        "The fit under the null has a higher likelihood than the estimate, so the estimate is "
        "only a local maximum. In a model of your own, give a start= nearer the null."
    ),
    Status.NULL_UNREACHABLE: (
        "No parameter value was found at which the interest equals the null. Check that the null "
        "lies inside the range of the interest."
    ),
    Status.NONPOSITIVE_RATIO: (
        "T/r is not positive, so the tail formula has no value: the profile likelihood is not "
        "monotone between the estimate and the null. Plot the profile."
    ),
    Status.LEFT_PARAMETER_SPACE: (
        "A characteristic left the parameter space before it reached the initial surface, so the "
        "prior has no value there. Move at= nearer, if you gave it."
    ),
    Status.TANGENT_CURVE: (
        "The initial curve is tangent to the characteristics, or they do not meet it, so it does "
        "not determine a prior. Use a curve that crosses them, such as InitialCondition(at=...)."
    ),
    Status.PRIOR_NOT_FINITE: (
        "The prior's log_density is not finite where it was needed. Check it at the estimate, at "
        "the null and on the initial surface."
    ),
    Status.INACCURATE_EXPECTATION: (
        "An expectation failed its check of total mass 1 and mean score 0. Check that "
        "log_density is normalised and stays finite in the tails, or give the model information= "
        "or expectation=MonteCarlo()."
    ),
    Status.LIMIT_NOT_FOUND: (
        "The search for a limit did not converge: the statistic jumps or is not monotone there. "
        "Plot the significance function."
    ),
    Status.BOOTSTRAP_FAILED: (
        "More than 5% of the bootstrap's data sets could not be fitted. Use a simpler model, or "
        "another method."
    ),
    Status.OUTSIDE_DOMAIN: (
        "A point or a response is NaN, or lies outside its declared range or support. Check the "
        "values that were given or generated."
    ),
    Status.DENSITY_NOT_FINITE: (
        "The log density or its derivatives are not finite where they were needed: a term "
        "overflows or is 0/0, or the support moves with the parameters. Check log_density there, "
        "or try another null or method."
    ),
    Status.UNRELIABLE: (
        "The adjustment to the signed root is too large to trust, so this result may be far off. "
        "That happens with many parameters for few rows, and near separation or the edge of a "
        "range. Check with fit.calibration(), or fit fewer terms."
    ),
    Status.SEVERAL_MAXIMA: (
        "The likelihood has several maxima. This is the highest that was found, and a higher one "
        "may exist. Look at plot_profile(). In a model of your own, try another start=."
    ),
    Status.NOT_SMOOTH: (
        "The log density has a kink in the parameters here, from abs, clip, maximum or where, so "
        "its derivatives are wrong. Write it in a smooth form, such as jnp.logaddexp."
    ),
    Status.STEP_LIMIT: (
        "The solver used all its steps on a characteristic: the information changes too fast, or "
        "is too noisy, between the estimate and the null."
    ),
    Status.STATISTIC_NOT_FINITE: (
        "Both fits succeeded, but the method's statistic is NaN. Check its formula at this null."
    ),
    Status.IMPROPER_POSTERIOR: (
        "The posterior is improper: the likelihood levels off towards the edge of a range, and the "
        "prior does not fall there. Declare a variance that may be 0 as nonnegative, or give an "
        "InitialCondition that falls towards that edge."
    ),
    Status.IMPRECISE: (
        "The posterior was not integrated accurately here, so this result has only its first "
        "digit; numerical_error says how far off it may be. Use Posterior(draws=1024)."
    ),
    Status.ON_BOUNDARY: (
        "A variance, or the extra spread of counts, is estimated as 0, where the tail formula has "
        "no value. This result is from the signed root, which is first-order only."
    ),
    Status.MAXIMUM_ON_EDGE: (
        "The maximum is on the edge of the valid region, a boundary where a fitted probability is "
        "0 or 1 or a fitted mean is 0. Standard errors and tail formulas do not hold there. Use "
        "the family's default link or fewer terms."
    ),
    Status.OUTSIDE_REGION: (
        "At this null, the link gives some row a probability or a mean that is impossible. If it "
        "is a limit that fails, the interval runs to that edge of the valid region. Try another "
        "null, or the family's default link."
    ),
    Status.NOT_VALIDATED: (
        "The learned prior's validation does not cover this result: the model, interest or design "
        "is not the one that it was learned for, or the estimate is far outside its region. The "
        "test may not hold its level. Use fit.learn_prior() for these data."
    ),
}
