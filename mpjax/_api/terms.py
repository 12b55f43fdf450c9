"""Joint tests in the user's words: terms, parameters and functions; and the table of all terms."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._arguments import finite_number
from .._errors import InferenceError, MpjaxError, unknown_name
from .._inference.joint.hypothesis import scalars
from .._inference.joint.methods import joint_method
from .._inference.joint.result import JointTest
from .._inference.joint.single import joint_test
from .._inference.solution import Solution
from .._likelihood.parameters import Parameters
from .._priors.interest import InterestLike, as_interest
from .._tables.formulas.coding import Coding
from .report_rows import Origin


def coding_of(origin: Origin, feature: str) -> Coding:
    if origin.coding is None:
        raise MpjaxError(
            f"{feature} needs a formula's terms, so it is for fits from regress. For a model of "
            "your own, give the interests to joint_test, summary or interval."
        )
    return origin.coding


def _listed(interests: Any) -> list[Any]:
    if isinstance(interests, str) or callable(interests):
        return [interests]
    if isinstance(interests, Mapping) or not isinstance(interests, Iterable):
        raise MpjaxError(f"Give a term's name, or a list of interests, not {interests!r}.")
    return list(interests)


def _term(parameters: Parameters, coding: Coding | None, item: Any) -> str | None:
    if coding is None or not isinstance(item, str):
        return None
    if item in coding.terms:
        return item
    return None if item in parameters.names else coding.term_named(item)


def is_several(parameters: Parameters, coding: Coding | None, interest: Any) -> bool:
    """Whether it is a list, a vector's name, or a term that is not itself a parameter."""
    if not isinstance(interest, str):
        return isinstance(interest, list | tuple)
    vector = isinstance(parameters.slots.get(interest), slice)
    term = _term(parameters, coding, interest)
    return vector or (term is not None and term not in parameters.names)


def expanded(parameters: Parameters, coding: Coding | None, interests: Any) -> list[InterestLike]:
    """One interest for each degree of freedom."""
    found: list[Any] = []
    for item in _listed(interests):
        if coding is not None and (term := _term(parameters, coding, item)):
            found += coding.terms[term]
        elif isinstance(item, str) and item in parameters.slots:
            found.append(item)
        elif isinstance(item, str) and item.isidentifier() and coding is not None:
            raise unknown_name("term", item, dict.fromkeys([*coding.terms, *parameters.names]))
        else:
            found.append(as_interest(parameters, item))
    return scalars(parameters, found)


def _nulls(null: Any, count: int) -> list[float]:
    values = list(null) if isinstance(null, list | tuple) or np.ndim(null) else [null] * count
    if len(values) != count:
        raise MpjaxError(f"null must be one number, or {count} of them, not {len(values)}.")
    return [finite_number("null", value) for value in values]


def test_of(
    solution: Solution, origin: Origin, interests: Any, null: Any, method: Any
) -> JointTest:
    parameters, coding, chosen = solution.parameters, origin.coding, joint_method(method)
    items = _listed(interests)
    tested = expanded(parameters, coding, items)
    labels = (x if isinstance(x, str) else getattr(x, "__name__", "<lambda>") for x in items)
    name = ", ".join(labels).replace("<lambda>", "interest")
    result = joint_test(solution, name, tested, _nulls(null, len(tested)), chosen)
    notes = [
        f"{term} is part of {larger}, so this tests it only where the other variables' columns are "
        "0. anova() tests it without the interaction."
        for term in filter(None, (_term(parameters, coding, item) for item in items))
        if coding is not None
        for larger in coding.containing(term)[:1]
        if not set(coding.terms[larger]) <= set(filter(lambda x: isinstance(x, str), tested))
    ]
    return dataclasses.replace(result, notes=(*result.notes, *notes))


def tests_of_terms(solution: Solution, origin: Origin, method: Any) -> list[JointTest]:
    """Type II: each term against the model without it, both without the terms that contain it."""
    coding, chosen = coding_of(origin, "anova"), joint_method(method)
    if not coding.terms:
        raise MpjaxError("The formula has no term to test but the intercept.")

    def attempt(term: str, columns: list[str]) -> JointTest:
        absent = [column for other in coding.containing(term) for column in coding.terms[other]]
        try:
            return joint_test(solution, term, columns, [0.0] * len(columns), chosen, absent)
        except InferenceError as error:
            cause = str(error).removesuffix(error.status.message).strip()
            facts = {"name": term, "method": chosen.name, "df": len(columns)}
            return JointTest(**facts, status=error.status, notes=(cause,))

    return [attempt(term, columns) for term, columns in coding.terms.items()]
