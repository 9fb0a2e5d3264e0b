"""Chains, configurations and sources, as file names and labels tell them."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError
from h4mpi.ensemble.order import Label

MAX_ID = 2**53
CHAIN_WORDS = ("replica", "replicum", "rep", "stream", "chain")
SOURCE_WORDS = ("source", "src", "tsrc", "srcid", "sourceid", "hit")
_CHAIN = (*CHAIN_WORDS, "r", "run")
_SOURCE = (*SOURCE_WORDS, "s", "x", "y", "z", "t")
_CONFIG = ("config", "conf", "cfg", "cnfg", "traj", "n", "c", "id")
_SAMPLES = {
    "jackknife": re.compile(r"(?<![a-z])(jk|jkn|jack|jackk?nife)(sample|bin|id|index)?s?(?![a-z])"),
    "bootstrap": re.compile(r"(?<![a-z])(bs|boot|bootstrap)(sample|id|index)?s?(?![a-z])"),
}
BY_NUMBER = "configurations are ordered by the number in their file's name"
_ARGUMENT_ORDER = (
    "no single number tells the files apart, so configurations keep the order of the arguments"
)


def sample_kind(text: str) -> str | None:
    """The kind of samples that a name speaks of."""
    return next((kind for kind, word in _SAMPLES.items() if word.search(text.lower())), None)


def undeclared_samples(
    paths: Sequence[str], column: str | None, one_each: bool
) -> list[Diagnostic]:
    """Refuse samples that are counted as such. A mention in a name leaves the same doubt."""
    names = [os.path.basename(path) for path in paths]
    counted = column or (names[0] if one_each and len(paths) > 1 else "")
    if kind := sample_kind(counted):
        raise InputError(
            f"{counted!r} looks like {kind} samples. As configurations they would give errors "
            f"that are far too small: pass --samples {kind}, or --samples configs if they are not"
        )
    folder = os.path.basename(os.path.dirname(paths[0])).lower()
    named = (kind for kind, word in _SAMPLES.items() if word.fullmatch(folder))
    if kind := sample_kind(names[0]) or next(named, None):
        evidence = f"{paths[0]} is read as configurations"
        cure = f"Pass --samples {kind} if it holds samples, and otherwise --samples configs"
        return [Diagnostic(Cause.UNDECLARED_SAMPLES, evidence, cure)]
    return []


def are_numbered(paths: Sequence[str]) -> bool:
    return bool(_from_numbers(paths))


def _from_numbers(paths: Sequence[str]) -> list[Label] | None:
    stems = [re.sub(r"(\.(h5|hdf5|gz))+$", "", path, flags=re.I) for path in paths]
    labels = identify([os.path.basename(stem) for stem in stems])
    if not labels or not _consecutive(labels, [os.path.dirname(stem) for stem in stems]):
        labels = identify(stems) or labels
    return labels


def file_labels(paths: Sequence[str]) -> tuple[list[Label], str]:
    """A label for each file, and a note on where they come from.

    A shell sorts 12 before 6, so the order of the arguments is the last resort.
    """
    seen: dict[str, str] = {}
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path} is given twice (also as {seen[real]})")
        seen[real] = path
    if not (labels := _from_numbers(paths)):
        return [Label("", i) for i in range(len(paths))], _ARGUMENT_ORDER
    note = BY_NUMBER
    if labels[0].source:
        note += (
            f": {paths[0]} is configuration {labels[0]}. Separate chains need names like rep0, rep1"
        )
    return labels, note


def named_parts(paths: Sequence[str]) -> list[tuple[str, str]]:
    """The chain and the source that each name states in so many words, as in stream_a or src2."""

    def stated(words: Sequence[str], short: str) -> list[str]:
        pattern = (
            rf"(?<![a-z])(?:(?:{'|'.join(words)})(?:[0-9]+|[-_.][a-z0-9]+|[a-z](?![a-z])){short})"
        )
        return [" ".join(re.findall(pattern, path.lower())) for path in paths]

    columns = [stated(CHAIN_WORDS, "|r[0-9]+"), stated(SOURCE_WORDS, "")]
    chains, sources = (own if len(set(own)) > 1 else [""] * len(paths) for own in columns)
    return list(zip(chains, sources, strict=True))


def identify(names: Sequence[str]) -> list[Label] | None:
    """A distinct label for each name, from the parts in which they differ; None if there is none.

    An unexplained number that repeats the configurations is taken for a source. To average
    separate chains costs nothing but bins, while to count sources apart makes errors too small.
    """
    rows = [re.split("([0-9]+)", name) for name in names]
    if len({len(row) for row in rows}) > 1 or len(rows[0]) == 1:
        return None
    columns = list(zip(*rows, strict=True))
    distinct = [len(set(map(int, c) if i % 2 else c)) for i, c in enumerate(columns)]
    numbers = [i for i in range(1, len(columns), 2) if distinct[i] > 1] or [len(columns) - 2]
    word = {
        i: re.sub(r".*?([a-z]*)[\W_]*$", r"\1", rows[0][i - 1].lower(), count=1, flags=re.S)
        for i in numbers
    }
    config = max(
        numbers, key=lambda i: (word[i] in _CONFIG, word[i] not in _CHAIN + _SOURCE, distinct[i], i)
    )
    ids = list(map(int, columns[config]))
    others, repeats = [i for i in numbers if i != config], distinct[config] < len(names)

    def is_chain(i: int) -> bool:
        if i % 2 == 0:
            return 1 < distinct[i] <= len(names) / 2
        unexplained = word[i] not in _SOURCE and not repeats and distinct[i] <= len(names) / 4
        return word[i] in _CHAIN or (unexplained and not _disjoint(ids, columns[i]))

    chain = [i for i in sorted([*range(0, len(columns), 2), *others]) if is_chain(i)]
    own = {i: _differences(columns[i]) for i in chain if i % 2 == 0}
    labels = [
        Label(" ".join(own[i][row[i]] if i in own else word[i] + row[i] for i in chain), number)
        for row, number in zip(rows, ids, strict=True)
    ]
    if len(set(labels)) < len(labels):
        sources = [" ".join(word[i] + row[i] for i in others if i not in chain) for row in rows]
        labels = [label._replace(source=text) for label, text in zip(labels, sources, strict=True)]
    return labels if len(set(labels)) == len(labels) and max(ids) < MAX_ID else None


def _differences(texts: Sequence[str]) -> dict[str, str]:
    """Each text without the start and the end that all share."""
    kinds = sorted(set(texts))
    start = len(os.path.commonprefix(kinds))  # noqa: RUF071
    end = len(os.path.commonprefix([text[start:][::-1] for text in kinds]))  # noqa: RUF071
    return {text: text[start : len(text) - end] or "-" for text in kinds}


def _disjoint(ids: Sequence[int], groups: Sequence[str]) -> bool:
    """In the order of the ids, each group is one stretch."""
    line = [group for _, group in sorted(zip(ids, groups, strict=True))]
    return sum(a != b for a, b in pairwise(line)) == len(set(line)) - 1


def _consecutive(labels: Sequence[Label], directories: Sequence[str]) -> bool:
    """The directories only cut one chain into parts."""
    stated = any(chain for chain, _ in named_parts(directories))
    return not stated and _disjoint([label.config for label in labels], directories)
