"""How often are summary rows found, and observations kept, in tables that are drawn at random?"""

import argparse
import collections
import random
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mpjax._tables.files.reading import read_table

Row = list[Any]

STATISTICS = {
    "Total": np.sum,
    "Mean": np.mean,
    "N": len,
    "SD": lambda v: np.std(v, ddof=1),
    "SEM": lambda v: np.std(v, ddof=1) / len(v) ** 0.5,
    "Median": np.median,
    "Min": np.min,
    "Max": np.max,
}
BLOCKS = (
    *["Total"] * 6,
    *["Mean"] * 3,
    *["Mean SD"] * 2,
    *("Total Mean", "Total N", "N Mean SD", "Mean SD SEM", "Min Max", "Median", "SD"),
    "N Mean SD Min Median Max",
)
GERMAN = {"Total": "Summe", "Mean": "Mittelwert", "N": "Anzahl", "SD": "Standardabweichung"}
NAMES = [a + b for a in ("Al", "Bea", "Cor", "Dun", "El", "Fa") for b in ("an", "ric", "ta", "win")]
MISLEADING = ("Max", "Min", "M", "N", "Sum", "SD", "All", "Mean", "")
LEVELS = (("a", "b", "c"), ("control", "low", "high"), ("poor", "average", "good"), ("F", "M"))
PLACES = (*["below"] * 6, "above", "between", "between and below", "by group", "among")


def column(draw: random.Random, rng: np.random.Generator, n: int) -> np.ndarray:
    size = draw.choice([1, 5, 40, 300])
    normal = rng.normal(size, size / draw.choice([1, 4, 10]), n)
    kinds = (
        rng.integers(0, 2, n),
        rng.integers(1, 6, n),
        rng.poisson(size, n),
        np.resize([0, 10, 20, 40], n),
        normal.round(1),
        normal.round(1),
        normal.round(2),
        rng.lognormal(0, 1, n).round(3),
        normal,
    )
    return draw.choice(kinds).astype(float)


def ids(draw: random.Random, n: int) -> list[Any] | None:
    names = draw.sample(NAMES, n) if n <= len(NAMES) else None
    found = draw.choice([None, [*range(1, n + 1)], [f"p{i + 1}" for i in range(n)], names])
    if found is not None and found is names and draw.random() < 0.3:
        found[draw.choice([0, -1, draw.randrange(n)])] = draw.choice(MISLEADING)
    return found


def drawn_table(seed: int) -> tuple[str, list[int], str]:
    """The text of a file, the positions of its summaries, and how they are labelled."""
    draw, rng = random.Random(seed), np.random.default_rng(seed)
    n = draw.choice([5, 6, 8, 10, 12, 15, 20, 30, 50, 100])
    values = np.column_stack([column(draw, rng, n) for _ in range(draw.choice([1, 2, 2, 3, 4, 6]))])
    if draw.random() < 0.25:
        values = values[np.argsort(values[:, 0])]
    if draw.random() < 0.15:
        values[draw.randrange(n), -1] = np.nan
    place, levels = draw.choice(PLACES), draw.choice(LEVELS)
    by_group = place.startswith("b") and place != "below"
    groups = [levels[i * len(levels) // n] for i in range(n)]
    if not by_group:
        groups = draw.choice([None, None, groups, draw.sample(groups, n)])
    labels = [each for each in (ids(draw, n), groups) if each is not None]
    data = [[*(each[i] for each in labels), *values[i]] for i in range(n)]

    style = draw.choice(["named", "named", "German", "unknown", "blank"]) if labels else "blank"
    names, digits = draw.choice(BLOCKS).split(), draw.choice([1, 2, 2, 3, 10])

    def summaries(group: str | None) -> list[Row]:
        rows, own = [], values[[g == group for g in groups] if groups and group else slice(None)]
        for name in names:
            words = {"named": name, "German": GERMAN.get(name, name), "unknown": f"Zq{name[::-1]}"}
            texts = [words.get(style, ""), group if len(labels) > 1 and group else ""]
            shown = 10 if name in ("Total", "Min", "Max") else digits
            numbers = [round(STATISTICS[name](v[v == v]), shown) for v in own.T]
            rows.append((*texts[: len(labels)], *numbers))
        return rows

    if draw.random() < 0.4 or (by_group and n < 3 * len(levels)):
        rows, style = data, "none"
    elif place == "by group":
        rows = data + [row for level in levels for row in summaries(level)]
    elif by_group:
        parts = ([r for r in data if r[len(labels) - 1] == g] + summaries(g) for g in levels)
        rows = [row for part in parts for row in part] + summaries(None) * place.endswith("below")
    else:
        at = {"below": n, "above": 0, "among": n // 2}[place]
        rows = data[:at] + summaries(None) + data[at:]

    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "" if value != value else f"{value:.12g}"

    lines = [[f"c{j}" for j in range(len(data[0]))], *rows]
    text = "".join(",".join(map(cell, line)) + "\n" for line in lines)
    return text, [i for i, row in enumerate(rows) if isinstance(row, tuple)], style


def outcome(path: Path, summaries: list[int]) -> str:
    table = read_table(path)
    if table.doubts:
        return "a question"
    # The reader skips empty lines, so go by line numbers.
    found, true = set(table.rows[list(table.summaries)] - 2), set(summaries)
    if found - true:
        return "an observation lost"
    return "right" if found == true else "a summary kept"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=7_000_000)
    options = parser.parse_args()
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for seed in range(options.first_seed, options.first_seed + options.tables):
            text, summaries, style = drawn_table(seed)
            path.write_text(text)
            counts[style][outcome(path, summaries)] += 1
    outcomes = ("right", "a question", "a summary kept", "an observation lost")
    print(f"| Summaries | Tables | {' | '.join(outcomes)} |\n{'|---' * 6}|")
    for style, found in sorted(counts.items()):
        print(f"| {style} | {found.total()} | {' | '.join(str(found[k]) for k in outcomes)} |")


if __name__ == "__main__":
    main()
