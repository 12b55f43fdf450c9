"""The command line. JAX is imported only once there is something to compute."""

import argparse
import contextlib
import csv
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._arguments import whole_number
from .._errors import MpjaxError, MpjaxWarning
from .._model.families import summaries
from .._tables.files.options import named_as_flags, row_numbers

_CALIBRATED_AT = 0.05
_VALUES_MAY_START_WITH_A_DASH = ("--interest", "--null", "--missing", "--event", "--levels")
_EXAMPLES = """examples:
  mpjax fit trial.csv "cured ~ dose + sex" --family binomial --ratios
  mpjax fit assay.xlsx "dead / n ~ dose" --family binomial --interest=-Intercept/dose
  mpjax fit plants.csv "weight ~ group" --family gaussian --anova --pairwise group
  mpjax fit trials.csv "effect ~ 1" --family meta --se error --forest forest.png
  mpjax fit sleep.csv "reaction ~ days + (days | subject)" --family gaussian
  mpjax fit life.csv "Surv(hours, failed) ~ load" --family weibull --method matching,rstar
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mpjax: {message}. See '{self.prog} --help'.\n")


def _items(text: str) -> list[str]:
    """Quotes keep a comma inside an item."""
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))]


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", help="a data file, such as CSV or xlsx, or - for standard input")
    fit.add_argument("formula", help='such as "y ~ age + C(clinic) + offset(log(days))"')
    add = fit.add_argument_group("model").add_argument
    add("--family", required=True, help="one of the families below")
    add("--link", help="for binomial, poisson and gamma: one of the links below")
    add("--df", type=float, help="for student_t: the degrees of freedom (default 4)")
    add("--event", help="which of the response's two levels is the event")
    add(
        "--levels", type=_items, help="for ordinal: the response's levels from the lowest, as a,b,c"
    )
    add(
        "--weights", metavar="COLUMN", help="the column that counts how often each row was observed"
    )
    add("--variance", metavar="COLUMN", help="for meta: each study's variance")
    add("--se", metavar="COLUMN", help="for meta: or its standard error")
    add("--penalty", help="jeffreys, for Firth's estimates, which are finite under separation")
    add = fit.add_argument_group("inference").add_argument
    add("--interest", action="append", help="a term or an expression; may repeat (default: all)")
    add("--null", type=float, help="the value to test (default 0, or 1 with --ratios)")
    add("--level", type=float, default=0.95, help="the confidence level (default 0.95)")
    add("--alternative", default="two-sided", help="two-sided (default), less or greater")
    add(
        "--method",
        action="append",
        help="auto, matching, posterior, extended-posterior, rstar, second-order, matching-lr, "
        "bootstrap, signed-root or wald; several with commas (default: matching, or with random "
        "effects auto)",
    )
    add(
        "--adjust",
        choices=("holm", "none"),
        help="allow for several tests (default: in --pairwise)",
    )
    add = fit.add_argument_group("further tables").add_argument
    add("--anova", action="store_true", help="a type II test of each term")
    add(
        "--joint",
        action="append",
        default=[],
        metavar="TERM",
        help="test these at 0 together; may repeat",
    )
    add(
        "--joint-method",
        help="for those two: bartlett (default), likelihood-ratio, wald or bootstrap",
    )
    add("--pairwise", action="append", default=[], metavar="FACTOR", help="compare each two levels")
    add("--predict", metavar="FILE", help="the mean at each row of this file, with its interval")
    add = fit.add_argument_group("output").add_argument
    add("--ratios", action="store_true", help="show coefficients as odds or rate ratios")
    add("--json", action="store_true", help="print strict JSON")
    add("--plot", metavar="FILE", help="draw the confidence curves to a png, pdf or svg file")
    add("--forest", metavar="FILE", help="for meta: draw the forest plot to such a file")
    add("--labels", metavar="COLUMN", help="for --forest: the studies' names")
    add("--calibrate", action="store_true", help="simulate each method's true size at this fit")
    add("--size-map", action="store_true", help="find each method's worst size near this fit")
    add("--replications", type=int, help="for each size (10000 to calibrate, 47500 to map)")
    add = fit.add_argument_group("reading the file (detected unless given)").add_argument
    add("--encoding", help="such as utf-8 or cp1252")
    add("--delimiter", help="one character, 'tab' or 'space'")
    add("--decimal", help="the decimal mark, . or ,")
    add("--header-row", type=int, help="the row that names the columns, from 1")
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--missing", action="append", default=[], help="a word that marks a missing value")
    add("--summary-rows", type=row_numbers, help="rows of totals or means, as 12,13, or 'none'")


def _epilog() -> str:
    families = "".join(f"  {name:23}{summary}\n" for name, summary in summaries().items())
    return f"families:\n{families}\n{_EXAMPLES}"


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="mpjax", description="Accurate small-sample inference.")
    parser.add_argument("--version", action="version", version=f"mpjax {__version__}")
    about = "Fit a regression to a table, and print p-values and intervals."
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help=about,
        description=about,
        epilog=_epilog(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _add_fit_arguments(fit)
    about = "Check a GPU's results against the CPU's, and print its speed-up."
    gpu = commands.add_parser("check-gpu", help=about, description=about, allow_abbrev=False)
    gpu.add_argument("--replications", type=int, default=2**20, help="(default 1048576)")
    joined: list[str] = []
    for word in arguments:
        if joined and joined[-1] in _VALUES_MAY_START_WITH_A_DASH and not word.startswith("--"):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return parser.parse_args(joined)


def _use_compile_cache() -> None:
    from .._jaxpr.cache import use_compile_cache

    with contextlib.suppress(MpjaxError):
        use_compile_cache()


def _check_plot_path(flag: str, name: str) -> None:
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise MpjaxError(f"--{flag} needs a file that ends in .png, .pdf or .svg, not {name!r}.")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise MpjaxError(f"Cannot write {name!r}. Check that its folder exists.")


def _plot(fit: Any, interests: list[str], methods: list[Any], options: argparse.Namespace) -> None:
    from . import plots
    from .plot_methods import curves

    def draw(interest: str, ax: Any) -> None:
        try:
            analyses, grid, level = curves(fit.solution, interest, methods, options.level, None)
            ratios = options.ratios and all(map(fit.solution.is_coefficient, analyses.values()))
            plots.significance(analyses, grid, level, reflected=True, ax=ax, ratios=ratios)
        except MpjaxError as error:
            ax.set_axis_off()
            print(f"mpjax: no plot of {interest}: {error}", file=sys.stderr)

    plots.save_panels(options.plot, interests, draw)


def _forest(fit: Any, method: Any, options: argparse.Namespace) -> None:
    from .forest_plot import fit_to_lines
    from .plots import save_panels

    def draw(_: str, ax: Any) -> None:
        fit.plot_forest(options.labels, options.level, method, ratios=options.ratios, ax=ax)
        fit_to_lines(ax)

    save_panels(options.forest, ["forest"], draw)


def _further_tables(
    fit: Any, methods: list[Any], options: argparse.Namespace
) -> list[tuple[Any, Any]]:
    """Each with its key in the JSON, and for pairwise contrasts the factor."""
    from .._tables.files.reading import as_table
    from .anova import Anova
    from .report_rows import Heading, Origin

    tables, asked = [], {"level": options.level, "method": methods}
    if options.joint_method and not (options.anova or options.joint):
        raise MpjaxError("--joint-method is for --anova or --joint. Add one of them.")
    if options.anova:
        tables.append((("anova",), fit.anova(options.joint_method)))
    if options.joint:
        test = fit.joint_test(options.joint, method=options.joint_method)
        heading = Heading(origin=Origin(), nobs=fit.nobs, log_likelihood=fit.log_likelihood)
        tables.append((("joint",), Anova(heading, [test])))
    for factor in options.pairwise:
        adjust = None if options.adjust == "none" else "holm"
        found = fit.pairwise(factor, adjust=adjust, ratios=options.ratios, **asked)
        tables.append((("pairwise", factor), found))
    if options.predict:
        rows = as_table(
            options.predict, decimal=options.decimal, missing=options.missing, summary_rows=[]
        )
        tables.append((("predictions",), fit.predict(rows, **asked)))
    return tables


def _fit(options: argparse.Namespace) -> int:
    for flag in filter(vars(options).get, ("plot", "forest")):
        _check_plot_path(flag, getattr(options, flag))
    if (options.forest and options.family != "meta") or (options.labels and not options.forest):
        raise MpjaxError("--forest is for --family meta, and --labels for --forest.")
    _use_compile_cache()
    from . import report_formats as formats
    from .regress import RegressOptions, regress
    from .report import body_of

    settings = {name: getattr(options, name) for name in RegressOptions.__annotations__}
    fit = regress(options.formula, options.file, options.family, **settings)
    given = [name.strip() for text in options.method or [] for name in text.split(",")]
    methods = list(dict.fromkeys(given)) or [None]
    summary = fit.summary(
        options.interest,
        null=options.null,
        level=options.level,
        alternative=options.alternative,
        method=methods,
        ratios=options.ratios,
        adjust="holm" if options.adjust == "holm" else None,
    )
    further = _further_tables(fit, methods, options)
    terms = [name for name in fit.names[: fit.model.definition.coefficients] if name != "Intercept"]
    interests = options.interest or terms or list(fit.names)
    if not options.json:
        print(summary, *(body_of(table) for _, table in further), sep="\n\n", flush=True)
    if options.plot:
        _plot(fit, interests, methods, options)
    if options.forest:
        _forest(fit, methods[0], options)
    content = json.loads(summary.to_json())
    for key, table in further:
        factor = {"factor": key[1]} if key[1:] else {}
        found = json.loads(table.to_json())["results"]
        content.setdefault(key[0], []).extend(factor | row for row in found)
    counted, precision = {}, {}
    if options.replications is not None:
        counted["replications"] = count = whole_number("--replications", options.replications)
        precision["se"] = (_CALIBRATED_AT * (1 - _CALIBRATED_AT) / count) ** 0.5
    compared = list(dict.fromkeys(["wald", "signed-root", *given])) if given else None
    for interest in interests if options.calibrate else []:
        study = fit.calibration(interest, compared, **counted)
        if options.json:
            rows = study.table(_CALIBRATED_AT).assign(alpha=_CALIBRATED_AT).to_dict("records")
            content.setdefault("calibration", {})[interest] = rows
        else:
            print(f"\n{study}", flush=True)
    for interest in interests if options.size_map else []:
        sizes = fit.size_map(interest, compared, **precision)
        if options.json:
            rows = sizes.table().assign(alpha=sizes.alpha).to_dict("records")
            content.setdefault("size_map", {})[interest] = rows
        else:
            print(f"\n{sizes}", flush=True)
    if options.json:
        print(formats.strict_json(content))
    rows = content["results"]
    if all(
        row[k] is None and k not in row["infinite"]
        for row in rows
        for k in ("pvalue", "low", "high")
    ):
        raise MpjaxError(rows[0]["message"])
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code is 0 with results, and 2 if the input is refused or nothing could be found."""
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        with warnings.catch_warnings(), named_as_flags():
            # The output carries every one of these as a note.
            warnings.simplefilter("ignore", MpjaxWarning)
            if options.command == "check-gpu":
                from .gpu_check import check_gpu

                return check_gpu(options.replications)
            return _fit(options)
    except MpjaxError as error:
        print(f"mpjax: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        if arguments is None:  # Python would wait for XLA, which cannot be stopped.
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(130)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
