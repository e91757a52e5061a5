"""A model in lavaan's syntax."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from qspca._arrays import Indices
from qspca._factor_model import GivenGroup

# R's reserved words.
_RESERVED = re.compile("if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA")


def r_name(name: str) -> str:
    """What R's ``make.names``, and so ``read.csv``, turns a column's name into."""
    starts_well = name[:1].isalpha() or (name.startswith(".") and not name[1:2].isdigit())
    name = re.sub(r"[^\w.]", ".", name if starts_well else f"X{name}")
    return f"{name}." if _RESERVED.fullmatch(name) else name


def lavaan_syntax(labels: Sequence[Any], groups: Sequence[GivenGroup], pairs: Indices, names: Sequence[str]) -> str:
    """Of groups and pairs of the columns `names`. A group that has no factor is left out."""
    kept = [(label, group) for label, group in zip(labels, groups, strict=True) if len(group.members) >= 2]
    columns = sorted({int(j) for _, group in kept for j in group.members})
    taken: set[str] = set()
    variables = dict(zip(columns, _distinct((r_name(str(names[j])) for j in columns), taken), strict=True))
    factors = _distinct((r_name(each) if isinstance(each, str) else f"F{each}" for each, _ in kept), taken)
    lines = []
    for factor, (_, group) in zip(factors, kept, strict=True):
        signs = [1.0] * len(group.members) if group.signs is None else group.signs
        terms = ["start(-1)*" * bool(sign < 0) + variables[j] for j, sign in zip(group.members, signs, strict=True)]
        lines.append(f"{factor} =~ {' + '.join(terms)}")
    lines += [f"{variables[i]} ~~ {variables[j]}" for i, j in pairs if i in variables and j in variables]
    return "\n".join(lines)


def _distinct(names: Iterable[str], taken: set[str]) -> list[str]:
    """With a number added, as by R, to any that is `taken` already. All are then taken."""
    result = []
    for name in names:
        distinct, count = name, 0
        while distinct in taken:
            count += 1
            distinct = f"{name}.{count}"
        taken.add(distinct)
        result.append(distinct)
    return result
