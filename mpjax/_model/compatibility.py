"""What cannot be used with what. Every other pair works, as docs/methods.md shows."""

import enum

from .._errors import MpjaxError


class Feature(enum.Enum):
    """Each value is how a message names it."""

    AUTO = "the method auto"
    MATCHING = "DiCiccio and Martin's method"
    POSTERIOR = "the posterior"
    EXTENDED_POSTERIOR = "the extended posterior"
    RSTAR = "r*"
    BOOTSTRAP = "the bootstrap"
    SIGNED_ROOT = "the signed root"
    WALD = "Wald's method"
    OWN_METHOD = "a method of your own"
    PENALTY = "a penalty"
    CENSORING = "censoring"
    WEIGHTS = "weights"
    RANDOM_EFFECTS = "random effects"
    JOINT_TEST = "a joint test"
    META_ANALYSIS = "a meta-analysis"
    JOINT_MODEL = "a model of dependent responses"
    NONNEGATIVE = "a nonnegative parameter"


_ADJUSTED = Feature.MATCHING, Feature.POSTERIOR, Feature.EXTENDED_POSTERIOR, Feature.RSTAR
_DEPENDENT = Feature.RANDOM_EFFECTS, Feature.META_ANALYSIS, Feature.JOINT_MODEL

_REASONS: list[tuple[Feature, tuple[Feature, ...], str]] = [
    (
        Feature.PENALTY,
        _ADJUSTED,
        "The penalty is itself a prior, and would be corrected for twice. Use signed-root (the "
        "default), wald or bootstrap, or fit with no penalty.",
    ),
    (
        Feature.PENALTY,
        (*_DEPENDENT, Feature.NONNEGATIVE),
        "The penalty is for independent observations with no nonnegative parameter. Leave it out, "
        "and use method='auto'.",
    ),
    (Feature.CENSORING, _DEPENDENT, "Censoring needs a model of independent observations."),
    (
        Feature.CENSORING,
        (Feature.EXTENDED_POSTERIOR,),
        "It needs normal responses that are seen in full. Use method='auto'.",
    ),
    (
        Feature.WEIGHTS,
        (Feature.META_ANALYSIS,),
        "A meta-analysis weights its studies by their variances. Leave out weights.",
    ),
    (
        Feature.WEIGHTS,
        (Feature.JOINT_MODEL,),
        "Weights repeat independent observations, and this model's are dependent.",
    ),
    (
        Feature.RANDOM_EFFECTS,
        (Feature.META_ANALYSIS,),
        "Its studies have tau. Leave out the random terms.",
    ),
    (
        Feature.JOINT_TEST,
        (*_ADJUSTED, Feature.SIGNED_ROOT, Feature.OWN_METHOD),
        "It is for one interest. The method for a joint test is 'bartlett' (the default), "
        "'likelihood-ratio', 'wald' or 'bootstrap'.",
    ),
]
REFUSED = {(one, other): reason for one, others, reason in _REASONS for other in others}


def refuse_conflicts(*features: Feature | None) -> None:
    """Raise if any two cannot be used together. None stands for a feature that is not in use."""
    for (one, other), reason in REFUSED.items():
        if one in features and other in features:
            raise MpjaxError(f"Using {one.value} with {other.value} is not supported. {reason}")
