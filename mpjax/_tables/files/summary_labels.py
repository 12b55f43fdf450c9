"""What a row's labels suggest: that it is a summary, that it stands out, or that it fits in."""

import collections
import dataclasses
import functools
import re
from collections.abc import Collection, Iterator

import numpy as np

from .limits import SAMPLE_ROWS
from .summary_numbers import STATISTICS
from .text import label_key

_TOTAL = ("sum", "mean", "count")
# For each group of statistics, the words that mean little else, and those that are also names.
_VOCABULARY = {
    _TOTAL: (
        "total totals totale totales totaux totaal totalt subtotal subtotals sum sums summe suma "
        "somme soma somma summa gesamt gesamtsumme gesamtergebnis insgesamt zwischensumme razem "
        "celkem yhteensä összesen toplam итого всего сумма "
        "合計 合计 总计 總計 小计 小計 총계 합계 소계",
        "all overall combined pooled summary tot σ",
    ),
    ("mean",): (
        "mean means average averages avg mittelwert durchschnitt moyenne promedio média gemiddelde "
        "średnia среднее 平均 平均值 平均値 평균",
        "media mittel ave m",
    ),
    ("count",): ("count counts anzahl effectif nobs", "n"),
    ("sd", "se"): (
        "stdev stddev std deviation stderr standardabweichung écart 標準偏差 标准差",
        "sd se sem error",
    ),
    ("variance",): ("variance varianz", "var"),
    ("median",): ("median médiane mediana медиана 中央値", "med 50%"),
    ("min",): ("minimum mínimo", "min minima"),
    ("max",): ("maximum máximo", "max maxima"),
    ("quartile",): ("quartile", "q1 q3 25% 75%"),
    STATISTICS: ("iqr", "range cv"),
}
_WORDS = {
    label_key(word): (statistics, index == 0)
    for statistics, groups in _VOCABULARY.items()
    for index, words in enumerate(groups)
    for word in words.split()
}
_QUALIFIER = re.compile(
    "grand|sub|sous|col(umn)?|row|of|the|standard|st|dev|err|type|g[eé]n[eé]ral|valid|values?|"
    "arithmetic|sample"
)
_LONGEST_LABEL_WORDS = 5
# Share of the rows that must follow a pattern for a row that breaks it to stand out.
_MAJORITY = 0.6
# Of a column with more distinct labels, only those at its ends and the unnumbered ones are read.
_MOST_LABELS = 5_000
# With more labels such as "Total fat" and "Mean age", they are the table's own words.
_MOST_NAMES = 12
# With more labels that stand only once, a column names its rows and has no levels.
_RARE_LEVELS = 2
# Fewer labels that stand once may be one level's spellings, as in f, M, F, m, F.
_FEWEST_IDS = 4


@dataclasses.dataclass(frozen=True)
class Name:
    """A label with a word for a statistic.

    Attributes:
        whole: Whether it says nothing else.
        plain: Whether the word means little else, as "Total" does and "Max" does not.
        blends_in: Whether it looks like its column's other labels, as "SD" does among states.
        is_level: Whether it recurs as other labels of its column do, as "average" may.
        is_lone: Whether it stands only once in a column of labels, as a subject's name does.
    """

    text: str
    statistics: tuple[str, ...]
    whole: bool
    plain: bool
    blends_in: bool
    is_level: bool = False
    is_lone: bool = False

    @property
    def is_telling(self) -> bool:
        return (self.whole or self.plain) and not self.blends_in

    @property
    def is_total(self) -> bool:
        """Whether it is a word for a total that is hardly anybody's name, as "Sum" may be."""
        is_name = label_key(self.text) in ("sum", "soma")
        return self.plain and "sum" in self.statistics and not is_name


class Labels:
    """The labels of a table's rows.

    Attributes:
        named: The rows with a word for a statistic.
        odd: A mask of the rows whose label breaks its column's pattern.
        regular: A mask of the rows whose label follows it, such as "p11" after "p10".
        groups: For each column of labels, each row's code and the label of each code.
    """

    def __init__(self, count: int) -> None:
        self.named: dict[int, Name] = {}
        self.odd = np.zeros(count, dtype=bool)
        self.regular = np.zeros(count, dtype=bool)
        self.groups: list[tuple[np.ndarray, list[str]]] = []

    @functools.cached_property
    def namesakes(self) -> dict[str, list[int]]:
        """The rows with each name."""
        found = collections.defaultdict(list)
        for row, name in self.named.items():
            found[name.text].append(row)
        return found

    def is_level(self, row: int, summaries: set[int]) -> bool:
        """Whether its name is a level, and at most half of the rows with it are `summaries`."""
        name = self.named[row]
        if not name.is_level or self.odd[row]:
            return False
        rows = self.namesakes[name.text]
        return 2 * len(summaries.intersection(rows)) <= len(rows)

    def suspects(self, found: list[int], proven: Collection[int]) -> Iterator[int]:
        """The rows that their names alone put in doubt, once the numbers have `found` some.

        `proven` are those that hold the statistic which they name.
        """
        ordinary = ~self.odd
        ordinary[[*self.named, *found]] = False
        first, last = np.argmax(ordinary), len(ordinary) - 1 - np.argmax(ordinary[::-1])
        summarising = {self.named[row].text for row in proven}
        for row, name in self.named.items():
            at_end, is_lone = not first < row < last, len(self.namesakes[name.text]) == 1
            if name.plain and name.whole:
                suspect = not (name.is_level and self.regular[row]) or "sub" in name.text.lower()
            elif name.plain:
                suspect = is_lone and at_end and len(self.namesakes) <= _MOST_NAMES
            else:
                stands_out = at_end and is_lone if self.regular[row] else at_end or self.odd[row]
                suspect = name.whole and stands_out and not name.blends_in
            # One subject may be named Min, but hardly beside one named Max.
            pair = [self.named.get(at) for at in (row, row + 1)]
            words = {word for each in pair if each and each.whole for word in each.statistics}
            suspect |= words == {"min", "max"} and not self.regular[row]
            if suspect or name.text in summarising:
                yield row

    def add_numbers(self, values: np.ndarray, has_name: bool) -> None:
        """Take in a column that may number the rows."""
        sample = values[:SAMPLE_ROWS]
        steps = np.diff(sample[np.isfinite(sample)].astype(np.float64))
        if np.sum(steps == 1) < max(2, _MAJORITY * len(steps)):
            return
        follows = np.diff(values) == 1
        in_sequence = np.append(follows, False) | np.append(False, follows)
        self.odd |= ~in_sequence
        # Programs number every row that they write, so numbers without a name show nothing.
        self.regular |= in_sequence & has_name

    def add_words(self, codes: np.ndarray, words: dict[int, str]) -> None:
        """Take in the words that stand in a column of numbers."""
        self.odd |= np.isin(codes, list(words))
        self._add_names(codes, _names(words, []))

    def add_labels(self, codes: np.ndarray, texts: list[str]) -> None:
        """Take in a column of labels, in which an empty text is a missing one."""
        counts = np.bincount(codes, minlength=len(texts))
        read = dict(enumerate(texts)) if len(texts) <= _MOST_LABELS else _telling(codes, texts)
        self.groups.append((codes, texts))
        empty = np.zeros(len(texts), dtype=bool)
        empty[[code for code, text in read.items() if not text]] = True
        recurs = (counts > 1) & ~empty
        if counts[empty].sum() > _MAJORITY * len(codes):
            # Few rows have anything here, as with a column in which only summaries are labelled.
            fits, odd = np.zeros_like(empty), ~empty
        else:
            fits = _fitting(codes, counts * ~empty, read)
            are_unique = np.sum(counts == 1) >= max(_FEWEST_IDS, _MAJORITY * len(codes))
            odd = ~fits if fits.any() else empty | (recurs & are_unique)
        self.odd |= odd[codes]
        self.regular |= fits[codes]
        names = _names(read, texts[:SAMPLE_ROWS])
        levels = _levels(counts, recurs, [*names], codes[-1])
        for code, name in names.items():
            names[code] = dataclasses.replace(name, is_level=levels[code], is_lone=not recurs[code])
        self._add_names(codes, names)

    def add_ends(self, texts: list[str]) -> None:
        """Take in a column of which only as many first as last labels are known."""
        rows = np.arange(len(texts))
        rows[len(texts) // 2 :] += len(self.odd) - len(texts)
        distinct, codes = np.unique(np.array(texts, dtype=object), return_inverse=True)
        ends = Labels(len(texts))
        ends.add_labels(codes, distinct.tolist())
        self.odd[rows] |= ends.odd
        self.regular[rows] |= ends.regular
        self.named |= {int(rows[row]): name for row, name in ends.named.items()}

    def _add_names(self, codes: np.ndarray, names: dict[int, Name]) -> None:
        for row in np.flatnonzero(np.isin(codes, list(names))).tolist() if names else ():
            name = names[codes[row]]
            self.named[row] = max(self.named.get(row, name), name, key=_rank)


def _levels(counts: np.ndarray, recurs: np.ndarray, named: list[int], last: int) -> np.ndarray:
    """Which of a column's labels are levels. `last` is that of the last row."""
    only_names_recur = recurs.sum() == recurs[named].sum()
    if only_names_recur and np.sum(counts == 1) > _RARE_LEVELS:
        return np.zeros_like(recurs)
    levels = recurs.copy()
    levels[last] = False
    # A last label that is the rarest, and stands once for each level, may sum those up.
    sums_up = counts[last] <= levels.sum() and np.all(counts[levels] > counts[last])
    levels[last] = recurs[last] and not sums_up
    return levels


def _rank(name: Name) -> tuple[bool, ...]:
    """A row's best name: "SD" for each group says more than the level "average" beside it."""
    may_be_data = name.is_level or not name.is_telling or (name.is_lone and not name.plain)
    return not may_be_data, name.plain, name.whole


def _telling(codes: np.ndarray, texts: list[str]) -> dict[int, str]:
    unnumbered = [code for code, text in enumerate(texts) if not text[-1:].isdigit()]
    ends = [*codes[:SAMPLE_ROWS].tolist(), *codes[-SAMPLE_ROWS:].tolist()]
    return {code: texts[code] for code in ends + unnumbered * (len(unnumbered) <= _MOST_LABELS)}


def _fitting(codes: np.ndarray, counts: np.ndarray, texts: dict[int, str]) -> np.ndarray:
    """Which labels follow the column's pattern, if it has one: repeated levels, or numbered ids."""
    shapes = {code: re.sub(r"\d+", "0", text) for code, text in texts.items() if counts[code]}
    ids = collections.Counter(x for code, x in shapes.items() if "0" in x and counts[code] == 1)
    most = max(ids.values(), default=0)
    fits = counts > 0
    fits[[code for code, shape in shapes.items() if 2 * ids[shape] < most]] = False
    if most > 2 and 3 * counts[fits & (counts == 1)].sum() >= len(codes):
        return fits
    if counts[counts > 1].sum() >= _MAJORITY * len(codes):
        # Where the rows are sorted by level, a label that is scattered among them stands out.
        runs = np.bincount(codes[1:][codes[1:] != codes[:-1]], minlength=len(counts))
        runs[codes[0]] += 1
        in_one_run = (counts > 1) & (runs == 1)
        is_sorted = in_one_run.sum() > 1 and 2 * counts[in_one_run].sum() >= len(codes)
        return (counts > 1) & (2 * runs <= counts) if is_sorted else counts > 1
    return np.zeros_like(fits)


def _names(texts: dict[int, str], neighbours: list[str]) -> dict[int, Name]:
    return {code: name for code, text in texts.items() if (name := _name(text, neighbours))}


def _name(text: str, neighbours: list[str]) -> Name | None:
    key = label_key(text)
    # "S.D." is "sd", and "(n = 10)" adds nothing.
    outside = re.sub(r"[(\[].*?[)\]]|\bn ?= ?\d+", " ", key).strip() or key
    words = re.findall(r"[^\W_]+%?", re.sub(r"\b(\w)\.(?=\w\b)(\w)\.?(\w\b)?", r"\1\2\3", outside))
    known = [_WORDS[word] for word in words if word in _WORDS]
    if not known or len(words) > _LONGEST_LABEL_WORDS:
        return None
    whole = all(word in _WORDS or _QUALIFIER.fullmatch(word) for word in words)
    plain = any(is_plain for _, is_plain in known)
    if not (whole or plain or any(len(word) > 1 and word in _WORDS for word in words)):
        return None
    alike = [other for other in neighbours if len(other) == len(text) and other != text]
    alike = [other for other in alike if other.isupper() == text.isupper() and other.isalpha()]
    blends_in = not plain and 2 * len(alike) >= max(1, len(neighbours) - 1)
    statistics = tuple(dict.fromkeys(name for names, _ in known for name in names))
    return Name(text, statistics, whole, plain, blends_in)
