"""Two-sided sizes at the 0.05 level with few studies or clusters, over the variance ratio.

The ratio is the variance between groups over the median variance of a study, or over sigma².
"""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.sizes.usual_tests import HartungKnapp, Satterthwaite

RATIOS = (0.0, 0.2, 1.0, 5.0, 25.0)


def studies(*variances: float) -> dict[str, Any]:
    v = np.array(variances)
    return {
        "model": mp.models.regression("meta", ["mean"]),
        "truth": [{"mean": 0.0, "tau": np.sqrt(ratio * np.median(v))} for ratio in RATIOS],
        "interest": "mean",
        "x": {"design": np.ones((len(v), 1)), "variance": v},
        "usual": HartungKnapp(),
    }


def clusters(*sizes: int, family: str = "gaussian") -> dict[str, Any]:
    """Every other cluster is treated. A row of counts has a variance of about 1/5 in its link."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    table = {"g": group, "x": group % 2, "y": np.random.default_rng(0).integers(3, 9, len(group))}
    response = "y / n" if family == "binomial" else "y"
    fit = mp.regress(f"{response} ~ x + (1 | g)", table | {"n": np.full(len(group), 20)}, family)
    fixed = {"Intercept": np.log(5) * (family == "poisson"), "x": 0.0}
    fixed, within = (fixed | {"sigma": 1.0}, 1.0) if family == "gaussian" else (fixed, 0.2)
    truth = [fixed | {"sd(g)": np.sqrt(ratio * within)} for ratio in RATIOS]
    return {"model": fit.model, "truth": truth, "interest": "x", "usual": Satterthwaite(group)}


def with_power(q: Any, within: np.ndarray, names: tuple[str, ...]) -> mp.ClosedForm:
    """Jeffreys' prior for the variance between groups, over the power q of its share."""

    def log_density(p: dict[str, Any]) -> jax.Array:
        sd, sigma = p[names[0]], p[names[1]] if names[1:] else 1.0
        shares = sd**2 / (sd**2 + within * sigma**2)
        return (1 - q) / 2 * jnp.log(jnp.sum(shares**2)) - jnp.log(sd * sigma)

    return mp.ClosedForm(log_density)


FIVE, SIX = (0.01, 0.1, 0.1, 0.1, 0.1), (2, 3, 10, 2, 4, 12)
DESIGNS = {
    "3 studies, v = 1, 1, 1": lambda: studies(1, 1, 1),
    "3 studies, v = 0.1, 1, 10": lambda: studies(0.1, 1, 10),
    "5 studies, v = 0.01 and four of 0.1": lambda: studies(*FIVE),
    "10 studies, v from 0.02 to 9": lambda: studies(0.02, 0.3, 0.5, 1, 1, 1, 1, 2, 5, 9),
    "4 clusters of 3": lambda: clusters(3, 3, 3, 3),
    "4 clusters of 2, 3, 12, 8": lambda: clusters(2, 3, 12, 8),
    "6 clusters of 2, 3, 10, 2, 4, 12": lambda: clusters(*SIX),
}


def run(
    design: dict[str, Any], methods: dict[str, Any], count: int, **options: Any
) -> dict[str, list[mp.Study]]:
    design = {key: value for key, value in design.items() if key != "usual"}
    whole = mp.simulate(**design, methods=methods, replications=count, **options)
    name = list(design["truth"][0])[-1]
    settings = [whole.select(**{name: truth[name]}) for truth in design["truth"]]
    return {label: settings for label in whole.labels}


def show(name: str, found: dict[str, list[mp.Study]], lengths: bool = False) -> None:
    for label, settings in found.items():
        cells = [f"{one.size(label).value:.3f}" for one in settings]
        if lengths:
            medians = [(one.replicates(label).eval("high - low")).median() for one in settings]
            cells = [f"{cell} ({median:.2g})" for cell, median in zip(cells, medians, strict=True)]
        failed = max(one.size(label).failed / one.replications for one in settings)
        d.print_row([name, label, *cells, f"{failed:.1%}"])
        name = ""


def against_the_usual(count: int) -> None:
    d.print_header(["Size (median length)", "ratio:", *(f"{r:g}" for r in RATIOS), "no result"])
    for name, make in DESIGNS.items():
        design = make()
        usual = getattr(design["usual"], "name", "Satterthwaite")
        show(
            name,
            run(design, {"auto": "auto", usual: design["usual"]}, count, level=0.95, keep=True),
            True,
        )


def candidates(count: int) -> None:
    d.print_header(["Size", "ratio:", *(f"{r:g}" for r in RATIOS), "no result"])
    for name, design, within, names in (
        ("5 studies", studies(*FIVE), np.array(FIVE), ("tau",)),
        ("6 clusters", clusters(*SIX), 1 / np.array(SIX), ("sd(g)", "sigma")),
    ):
        methods = {
            "Wald": "wald",
            "r": "signed-root",
            "r*": "rstar",
            "bootstrap": mp.Bootstrap(199),
            "posterior": "posterior",
            "posterior, q = 0.4": mp.Posterior(with_power(0.4, within, names)),
        }
        show(name, run(design, methods, count // 5))


def counts(count: int) -> None:
    d.print_header(["Size", "ratio:", *(f"{r:g}" for r in RATIOS[:4]), "no result"])
    for family, sizes in (("binomial", (1,) * 4), ("poisson", (1, 1, 3, 2, 1, 4))):
        design = clusters(*sizes, family=family)
        design["truth"] = design["truth"][:4]
        show(
            f"{family}, {len(sizes)} clusters",
            run(design, {"r": "signed-root", "auto": "auto"}, count // 5),
        )


def tuning(count: int) -> None:
    design, methods = studies(*FIVE), {}

    def truths(*ratios: float) -> list[dict[str, float]]:
        return [{"mean": 0.0, "tau": np.sqrt(ratio * 0.1)} for ratio in ratios]

    for label, ratios in (("at 1 alone", (1,)), ("worst of 1, 4, 16", (1, 4, 16))):
        tuned = mp.tune(
            design["model"],
            truths(*ratios),
            "mean",
            x=design["x"],
            prior=lambda q: with_power(q, np.array(FIVE), ("tau",)),
            start=0.4,
            method="posterior",
            over="worst",
            replications=count,
        )
        methods[f"q = {tuned.value:.2f}, {label}"] = tuned.method
    unseen = (0.5, 1.5, 2.5, 6, 10)
    d.print_header(["Size", "ratio:", *unseen, "no result"])
    show(
        "",
        run(design | {"truth": truths(*unseen)}, {"q = 0": "posterior", **methods}, count, seed=1),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (against_the_usual, candidates, counts, tuning)}
    parser = d.parser(__doc__, 10_000)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mp.MpjaxWarning)
    for part in arguments.only:
        parts[part](arguments.replications)
