"""The outcomes that --outcome and --survival ask for."""

from argparse import Namespace
from collections.abc import Collection, Sequence
from typing import Any

from .._objects import Data
from .._study import obs_column
from .._study.survival import read_survival
from .messages import say

Pair = tuple[str, str]


def choose_outcomes(
    data: Data, columns: Sequence[str], survivals: Sequence[Sequence[str]]
) -> dict[str, Pair | None]:
    """Return each outcome's name, with its time and event if it has them. A wrong column is an error now."""
    pairs = [_named_pair(data, words) for words in survivals]
    columns = list(dict.fromkeys(columns))
    # As in tl.outcome, "--outcome death --survival days died" is one outcome and its name.
    if len(pairs) == len(columns) == 1:
        (name, pair), (column,) = pairs[0], columns
        if name == column or (name is None and (column in pair or not _has(data, column))):
            say(f"{column!r} is the name of the survival outcome in {pair[0]!r} and {pair[1]!r}.")
            pairs, columns = [(column, pair)], []
    outcomes: dict[str, Pair | None] = {}
    for column in columns:
        if obs_column(data, column).nunique() < 2:
            raise ValueError(f"The outcome {column!r} does not vary, so there is nothing to predict.")
        if any(column == time for _, (time, _) in pairs):
            raise ValueError(
                f"{column!r} is a time of --survival, and no plain number. Leave it out of --outcome."
            )
        outcomes[column] = None
    for name, pair in pairs:
        read_survival(data, pair)
        if (name := name or pair[0]) in outcomes:
            raise ValueError(
                f"Two outcomes are called {name!r}. Name one, as in --survival other=TIME EVENT."
            )
        outcomes[name] = pair
    return outcomes


def outcome_options(data: Data, arguments: Namespace, outcomes: Collection[str]) -> dict[str, Any]:
    """Return the arguments that all outcomes get. A wrong column is an error now."""
    for column in arguments.adjust or ():
        obs_column(data, column)
        if column in outcomes:
            raise ValueError(f"{column!r} is an outcome. Leave it out of --adjust.")
    if arguments.folds is not None:
        obs_column(data, arguments.folds)
        if not outcomes:
            raise ValueError("--folds says how to score an outcome. Give --outcome or --survival too.")
    return {name: value for name in ("adjust", "folds") if (value := getattr(arguments, name))}


def _named_pair(data: Data, words: Sequence[str]) -> tuple[str | None, Pair]:
    """Read ``[NAME=]TIME EVENT``, or the same with a comma."""
    first, *rest = words[0].split(",") if len(words) == 1 else words
    if len(rest) != 1:
        raise ValueError(
            f"--survival takes a column of times and a column of events, as in --survival days died, not "
            f"{' '.join(words)!r}. Repeat the flag for another outcome."
        )
    name, equals, time = first.partition("=")
    return (name, (time, rest[0])) if equals and not _has(data, first) else (None, (first, rest[0]))


def _has(data: Data, column: str) -> bool:
    try:
        obs_column(data, column)
    except KeyError:
        return False
    return True
