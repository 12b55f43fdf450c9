"""The left side of a formula: plain, grouped and censored responses."""

import dataclasses
from typing import Any, Literal

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.factors import ANSWERS, Factor
from ..files.numerals import parse_number
from ..files.options import option
from ..files.text import label_key, label_of
from .arguments import bind
from .evaluation import Evaluator
from .intervals import censoring_type, read_ends
from .levels import read_levels
from .syntax import Call, Node, Operation, spelled

ResponseKind = Literal["binary", "count", "real", "positive", "proportion", "ordinal"]
_RANGES = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "proportion": (0.0, 1.0)}
# Spreadsheet arithmetic leaves a count such as 0.07 * 100, or a time, a hair off.
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Response:
    """The left side of a formula, in the rows kept.

    Attributes:
        y: Successes for binomial data, times for censored data.
        trials: Those of a grouped response.
        observed: True where the event was seen, or None without right censoring.
        censor_at: When observation of each row would have stopped, or its limit of detection.
        event: The label of the level that counts as the event.
        low: With left or interval censoring, what each response exceeds; it may be infinite.
        high: What it does not exceed. The two are equal where it was seen exactly.
        levels: Those of an ordinal response, of which `y` holds the positions.
    """

    y: np.ndarray
    response_name: str
    trials: np.ndarray | None = None
    observed: np.ndarray | None = None
    censor_at: np.ndarray | None = None
    event: str | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    levels: tuple[str, ...] | None = None


def read_response(
    node: Node, kind: ResponseKind, event: Any, data: Evaluator, levels: Any
) -> Response:
    if levels is not None and kind != "ordinal":
        raise MpjaxError(f"{option('levels')} is for the ordinal family. Leave it out.")
    match node:
        case Call(name="Surv"):
            response = _censored(node, kind, event, data)
        case Call(name="cbind"):
            if kind != "binary" or len(node.arguments) != 2 or node.keywords:
                raise MpjaxError(
                    "cbind(successes, failures) takes two columns, and needs a binomial family."
                )
            successes, failures = (_within(each, "count", data) for each in node.arguments)
            response = _grouped(node, node.arguments[0], successes, successes + failures, data)
        case Operation(symbol="/", operands=(left, right)) if kind == "binary":
            successes, trials = _within(left, "count", data), _within(right, "count", data)
            response = _grouped(node, left, successes, trials, data)
        case _ if kind == "ordinal":
            y, labels = read_levels(node, levels, data)
            response = Response(y, spelled(node), levels=labels)
        case _ if kind == "binary":
            happened, label = _indicator(node, event, data)
            response = Response(happened.astype(np.float64), spelled(node), event=label)
        case _:
            response = Response(_within(node, kind, data), spelled(node))
    if event is not None and response.event is None:
        raise MpjaxError(
            f"{option('event')} is for a response with two levels or the status in Surv(). Leave "
            "it out."
        )
    return response


def _require(holds: np.ndarray, node: Node, values: np.ndarray, rule: str, data: Evaluator) -> None:
    if not holds.all():
        row = np.argmin(holds)
        raise MpjaxError(
            f"{spelled(node)} is {values[row]:.12g} on {data.selection.location(row)}, but {rule}."
        )


def _within(node: Node, kind: ResponseKind, data: Evaluator) -> np.ndarray:
    y = data.numbers(node)
    remedy = "Correct the row or choose another family"
    if kind == "count":
        whole = np.round(y)
        holds = (whole >= 0) & (np.abs(y - whole) <= _ROUNDING)
        _require(holds, node, y, f"a count is a whole number from 0 up. {remedy}", data)
        return np.abs(whole)
    if kind == "positive":
        _require(y > 0, node, y, f"this family needs values above 0. {remedy}", data)
    if kind == "proportion":
        rule = (
            "this family needs values strictly between 0 and 1. Divide percentages by 100; for "
            "counts out of a total, write successes / trials with the beta_binomial family"
        )
        _require((y > 0) & (y < 1), node, y, rule, data)
    return y


def _grouped(
    node: Node, counted: Node, successes: np.ndarray, trials: np.ndarray, data: Evaluator
) -> Response:
    rule = "that row has fewer trials. Write successes / trials or cbind(successes, failures)"
    _require(successes <= trials, counted, successes, rule, data)
    _require(trials > 0, counted, successes, "that row has no trials. Delete it", data)
    return Response(successes, spelled(node), trials)


def _censored(node: Call, kind: ResponseKind, event: Any, data: Evaluator) -> Response:
    if kind not in _RANGES:
        raise MpjaxError("Surv() needs a family for continuous responses, such as Weibull.")
    if censoring_type(node) == "interval2":
        low, high = read_ends(node, _RANGES[kind], data)
        return Response(np.where(np.isinf(high), low, high), spelled(node), low=low, high=high)
    left = censoring_type(node) == "left"
    try:
        given = bind(node, ("time", "event", "censor_at"), 2, ("type",))
    except MpjaxError:
        raise MpjaxError("Write Surv(time, event) or Surv(time, event, censor_at).") from None
    if len(node.arguments) == 3 and _is_indicator(given["censor_at"], data):
        raise MpjaxError(
            "Surv(start, stop, event) is not supported. Here the third argument is the time at "
            "which observation would have stopped; if it is that, name it, as in censor_at=end."
        )
    time = _within(given["time"], kind, data)
    observed, label = _indicator(given["event"], event, data)
    censor_at = None
    if "censor_at" in given:
        censor_at = data.numbers(given["censor_at"])
        at_limit = np.isclose(time, censor_at, rtol=_ROUNDING, atol=0)
        rule = (
            "a censored time must equal the third argument of Surv(), the time at which "
            "observation would have stopped, and an event cannot come after it. Correct the row"
        )
        if left:
            rule = (
                "a censored value must equal the third argument of Surv(), the limit of detection, "
                "and one that was seen cannot be below it. Correct the row"
            )
        within = time > censor_at if left else time < censor_at
        _require(at_limit | (observed & within), given["time"], time, rule, data)
    response = Response(time, spelled(given["time"]), censor_at=censor_at, event=label)
    if left:
        return dataclasses.replace(response, low=np.where(observed, time, -np.inf), high=time)
    if censor_at is None and observed.all():
        return response
    return dataclasses.replace(response, observed=observed)


def _is_indicator(node: Node, data: Evaluator) -> bool:
    value = data.value(node)
    if isinstance(value, Factor):
        return True
    return np.ndim(value) == 1 and set(np.unique(value).tolist()) == {0, 1}


def _indicator(node: Node, event: Any, data: Evaluator) -> tuple[np.ndarray, str]:
    """Which rows have the event, and its label."""
    factor = data.factor(node)
    labels = [str(level) for level in factor.levels]
    keys = [label_key(label) for label in labels]
    if len(keys) > 2:
        usual = next((pair for pair in ANSWERS if set(pair) <= set(keys)), None)
        by_rarity = np.argsort(np.bincount(factor.codes), kind="stable")
        odd = next(code for code in by_rarity if usual is None or keys[code] not in usual)
        raise MpjaxError(
            f"{spelled(node)} must have two values, such as 0 and 1, but has {len(keys)}, with "
            f"{labels[odd]!r} on {data.selection.location(np.argmax(factor.codes == odd))}. If the "
            "data are grouped, write successes / trials. Otherwise correct that value, or mark it "
            f"as missing with {option('missing')}."
        )
    pair = next((pair for pair in ANSWERS if set(keys) <= set(pair)), None)
    if factor.numbers and str(event) not in labels and label_key(event) not in keys:
        # The numbers behind value labels may name the event, and 1 does where the other is 0.
        is_indicator = event is None and pair is None and set(factor.numbers) == {0, 1}
        number = 1 if is_indicator else parse_number(event, ".")
        event = labels[factor.numbers.index(number)] if number in factor.numbers else event
    if event is None:
        if pair is None:
            raise MpjaxError(
                f"{spelled(node)} has the values {' and '.join(map(repr, labels))}. Say which is "
                f"the event, as with {option('event', labels[-1])}."
            )
        wanted = pair[1]
    elif str(event) in labels:
        return factor.codes == labels.index(str(event)), str(event)
    else:
        wanted = label_key(label_of(event))
    if wanted in keys:
        return factor.codes == keys.index(wanted), labels[keys.index(wanted)]
    if pair is None or wanted not in pair:
        raise unknown_name("event", event, labels)
    return np.zeros(len(factor.codes), dtype=bool), wanted
