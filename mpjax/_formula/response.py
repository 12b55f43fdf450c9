"""The left side of a formula: plain, grouped and censored responses."""

import ast
import dataclasses
from typing import Any, Literal

import numpy as np

from .._errors import MpjaxError, unknown_name
from .._io.cells import ANSWERS, Factor, factor_of_numbers, label_key
from .evaluation import Evaluator

ResponseKind = Literal["binary", "count", "real", "positive"]


@dataclasses.dataclass(frozen=True, eq=False)
class Response:
    y: np.ndarray
    name: str
    trials: np.ndarray | None = None
    observed: np.ndarray | None = None
    censor_at: np.ndarray | None = None
    event: str | None = None


def read_response(node: ast.expr, kind: ResponseKind, event: Any, data: Evaluator) -> Response:
    match node:
        case ast.Call(func=ast.Name(id="Surv")):
            response = _censored(node, kind, event, data)
        case ast.Call(func=ast.Name(id="cbind")):
            if kind != "binary" or len(node.args) != 2 or node.keywords:
                raise MpjaxError(
                    "cbind(successes, failures) takes two columns, and needs a binomial family."
                )
            successes, failures = (_within(each, "count", data) for each in node.args)
            response = _grouped(node, node.args[0], successes, successes + failures, data)
        case ast.BinOp(left=left, op=ast.Div(), right=right) if kind == "binary":
            successes, trials = _within(left, "count", data), _within(right, "count", data)
            response = _grouped(node, left, successes, trials, data)
        case _ if kind == "binary":
            happened, label = _indicator(node, event, data)
            response = Response(happened.astype(np.float64), data.name(node), event=label)
        case _:
            response = Response(_within(node, kind, data), data.name(node))
    if event is not None and response.event is None:
        raise MpjaxError(
            "--event is for a response with two levels or the status in Surv(). Leave it out."
        )
    return response


def _require(
    holds: np.ndarray, node: ast.expr, values: np.ndarray, rule: str, data: Evaluator
) -> None:
    if not holds.all():
        row = np.argmin(holds)
        raise MpjaxError(
            f"{data.name(node)} is {values[row]:.12g} on {data.selection.place(row)}, but {rule}."
        )


def _within(node: ast.expr, kind: ResponseKind, data: Evaluator) -> np.ndarray:
    y = data.numbers(node)
    remedy = "Correct the row or choose another family"
    if kind == "count":
        whole = np.round(y)
        # Spreadsheet arithmetic leaves counts such as 0.07 * 100 a hair off.
        holds = (whole >= 0) & (np.abs(y - whole) <= 1e-9)
        _require(holds, node, y, f"a count is a whole number from 0 up. {remedy}", data)
        return np.abs(whole)
    if kind == "positive":
        _require(y > 0, node, y, f"this family needs values above 0. {remedy}", data)
    return y


def _grouped(
    node: ast.expr, counted: ast.expr, successes: np.ndarray, trials: np.ndarray, data: Evaluator
) -> Response:
    rule = "that row has fewer trials. Write successes / trials or cbind(successes, failures)"
    _require(successes <= trials, counted, successes, rule, data)
    _require(trials > 0, counted, successes, "that row has no trials. Delete it", data)
    return Response(successes, data.name(node), trials)


def _censored(node: ast.Call, kind: ResponseKind, event: Any, data: Evaluator) -> Response:
    if kind not in ("positive", "real"):
        raise MpjaxError("Surv() needs a family for continuous responses, such as Weibull.")
    parameters = ("time", "event", "censor_at")
    given = dict(zip(parameters, node.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    count = len(node.args) + len(node.keywords)
    if count < 2 or set(given) != set(parameters[:count]) or count > 3:
        raise MpjaxError("Write Surv(time, event) or Surv(time, event, censor_at).")
    time = _within(given["time"], kind, data)
    observed, label = _indicator(given["event"], event, data)
    censor_at = None
    if "censor_at" in given:
        censor_at = data.numbers(given["censor_at"])
        at_limit = np.isclose(time, censor_at, rtol=1e-9, atol=0)
        rule = (
            "a censored time must equal the third argument of Surv(), the time at which "
            "observation would have stopped, and an event cannot come after it. Correct the row"
        )
        _require(at_limit | (observed & (time < censor_at)), given["time"], time, rule, data)
    elif observed.all():
        observed = None
    return Response(time, data.name(given["time"]), None, observed, censor_at, label)


def _indicator(node: ast.expr, event: Any, data: Evaluator) -> tuple[np.ndarray, str]:
    """Which rows have the event, and its label."""
    factor = data.value(node)
    if not isinstance(factor, Factor):
        numbers = data.numbers(node)
        factor = factor_of_numbers(numbers > 0 if np.asarray(factor).dtype == bool else numbers)
    labels = [str(level) for level in factor.levels]
    keys = [label_key(label) for label in labels]
    if len(keys) > 2:
        usual = next((pair for pair in ANSWERS if set(pair) <= set(keys)), None)
        by_rarity = np.argsort(np.bincount(factor.codes), kind="stable")
        odd = next(code for code in by_rarity if usual is None or keys[code] not in usual)
        raise MpjaxError(
            f"{data.name(node)} must have two values, such as 0 and 1, but has {len(keys)}, with "
            f"{labels[odd]!r} on {data.selection.place(np.argmax(factor.codes == odd))}. If the "
            "data are grouped, write successes / trials. Otherwise correct that value, or mark it "
            "as missing (--missing)."
        )
    pair = next((pair for pair in ANSWERS if set(keys) <= set(pair)), None)
    if event is None and pair is None:
        raise MpjaxError(
            f"{data.name(node)} has the values {' and '.join(map(repr, labels))}. Say which is "
            f"the event with --event (in Python, event={labels[-1]!r})."
        )
    if event is None and pair is not None:
        wanted = pair[1]
    elif str(event) in labels:
        code = labels.index(str(event))
        return factor.codes == code, labels[code]
    else:
        wanted = label_key(int(event) if isinstance(event, float) and event % 1 == 0 else event)
    if wanted in keys:
        return factor.codes == keys.index(wanted), labels[keys.index(wanted)]
    if pair is None or wanted not in pair:
        raise unknown_name("event", event, labels)
    return np.zeros(len(factor.codes), dtype=bool), wanted
