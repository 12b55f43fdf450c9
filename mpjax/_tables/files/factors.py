"""Factors, and which spellings of their labels are one level."""

import collections
import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .text import label_key

# Pairs of (no event, event), in any letter case.
ANSWERS = (("false", "true"), ("no", "yes"), ("n", "y"), ("0", "1"))
_SHORT_PAIRS = ({"f", "m"}, {"f", "t"}, {"l", "r"})
# Up to this length a label may be a symbol, in which case carries meaning: Ab and aB, mM and Mm.
_LONGEST_SYMBOL = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Factor:
    """Each row's position in `levels`, all of which occur.

    Attributes:
        contrasts: One of formulaic's, or None for treatment contrasts.
        numbers: What each level is stored as, if the levels are value labels.
        ranks: Each level's position from 1 among those declared, which R's as.numeric() gives.
        is_truth: Whether it is a logical column that nobody asked to have as a factor.
    """

    codes: np.ndarray
    levels: tuple[Any, ...]
    contrasts: Any = None
    numbers: tuple[float, ...] | None = None
    ranks: tuple[int, ...] | None = None
    ordered: bool = False
    is_truth: bool = False


def factor_of(
    codes: np.ndarray, labels: Sequence[Any], order: Sequence[Any] | None = None
) -> Factor:
    """The factor whose rows have `labels[codes]`. Its levels are sorted, or come in `order`."""
    present = {labels[code] for code in np.flatnonzero(np.bincount(codes)).tolist()}
    declared = sorted(present) if order is None else list(dict.fromkeys(order))
    ranks = {level: rank for rank, level in enumerate(declared, start=1) if level in present}
    position = {level: index for index, level in enumerate(ranks)}
    recoded = np.array([position.get(label, -1) for label in labels], dtype=np.intp)[codes]
    return Factor(recoded, tuple(ranks), ranks=None if order is None else tuple(ranks.values()))


def factor_of_numbers(values: np.ndarray) -> Factor:
    distinct, codes = np.unique(values, return_inverse=True)
    levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in distinct.tolist()]
    return factor_of(codes, levels, levels)


def spellings(counts: Mapping[str, int]) -> list[list[str]]:
    """The groups of labels that differ only in case or a full stop, each from its commonest."""
    groups = collections.defaultdict(list)
    for label in sorted(counts, key=lambda label: (-counts[label], label.swapcase())):
        groups[label_key(label)].append(label)
    return list(groups.values())


def may_differ(group: list[str], groups: list[list[str]]) -> bool:
    """Whether the spellings in `group` could be meant as different levels, as AA and Aa are."""
    keys = {label_key(each[0]) for each in groups}
    if any(keys <= set(pair) for pair in ANSWERS) or keys in _SHORT_PAIRS:
        return False
    words = ["".join(filter(str.isalpha, label)) for label in group]
    if len(set(words)) == 1 and len(keys) > 1:
        return False
    letters = words[0].casefold()
    is_genotype = re.fullmatch(r"(?:(.)\1+)+", letters)
    if len(keys) == 1 or len(letters) < 2 or is_genotype:
        return True
    if len(letters) == 2:
        return not all(word.islower() or word.isupper() for word in words)
    customary = all(label.islower() or label.isupper() or label.istitle() for label in group)
    return len(letters) <= _LONGEST_SYMBOL and not customary
