"""Checks whether a whole `when` is false, or true, whatever the request is.

Each subject that the condition compares with constants is tried in turn, with one value for each way in which
those comparisons can come out. All else in the condition counts as unknown.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase

from gateway.policy.globs import is_glob
from gateway.policy.lint.comparisons import ORDERINGS, TEXT_TESTS
from gateway.policy.lint.issue import Issue, quoted
from gateway.policy.lint.matches import kinds_matching
from gateway.policy.lint.traffic import Traffic
from gateway.policy.paths import PathTree, pattern_segments
from gateway.policy.rules import Match, listed
from gateway.policy.syntax import DIFFERS, Apply, Constant, Expression, Name, Scalar, compared, walk

MAX_CONSTANTS = 100  # for one subject; the work grows with their square
_TIME_PARTS = {
    "getHours": range(24),
    "getMinutes": range(60),
    "getDayOfWeek": range(7),
    "getMonth": range(12),
    "getDayOfMonth": range(31),
    "getDate": range(1, 32),
}


class _Other:
    """Any text that equals none of the constants, and that starts as given."""

    def __init__(self, start: str = "") -> None:
        self.start = start


Value = Scalar | _Other


def check_logic(tree: Expression, match: Match, traffic: Traffic) -> Iterator[Issue]:
    for subject, constants in _subjects(tree).items():
        if len(constants) > MAX_CONSTANTS:
            continue
        outcomes = {_outcome(tree, subject, value) for value in _any_values(subject, constants)}
        if outcomes in ({False}, {True}):
            yield _of_constant_outcome(subject, outcomes == {True})
            return
        matched = (
            _matched_values(subject.name, constants, match, traffic) if isinstance(subject, Name) else ()
        )
        if {_outcome(tree, subject, value) for value in matched} == {False}:
            cause = (
                f"`when` is false for every {quoted(getattr(subject, 'name', ''))} that `match` lets through"
            )
            yield Issue(cause, "Both must hold at once. Correct one, or write a rule for each.", idle=True)
            return


def _of_constant_outcome(subject: Expression, always: bool) -> Issue:
    fix = "Check its `&&` and `||`: a value is never two things at once, and always differs from one of two."
    if isinstance(subject, Apply) and (values := _TIME_PARTS.get(subject.function)):
        fix = f"`{subject.function}` gives {values[0]} to {values[-1]}, and a span across the end needs `||`."
    return Issue(f"`when` is {'always' if always else 'never'} true", fix, idle=not always)


def _subjects(tree: Expression) -> dict[Expression, list[Scalar]]:
    found: dict[Expression, list[Scalar]] = defaultdict(list)
    for test, _ in walk(tree):
        if comparison := compared(test):
            found[comparison[0]] += comparison[1]
        elif test.function in ORDERINGS or test.function in TEXT_TESTS:
            match test.operands:
                case (subject, Constant(value)) | (Constant(value), subject):
                    found[subject].append(value)
    return found


def _any_values(subject: Expression, constants: list[Scalar]) -> Collection[Value]:
    if isinstance(subject, Apply) and subject.function in _TIME_PARTS:
        return _TIME_PARTS[subject.function]
    numbers = sorted(each for each in constants if isinstance(each, int | float))
    if not numbers or len(numbers) < len(constants):
        return [*constants, _Other()]
    between = [(low + high) / 2 for low, high in itertools.pairwise(numbers)]
    return [*numbers, *between, float("-inf"), float("inf")]


def _matched_values(variable: str, constants: list[Scalar], match: Match, traffic: Traffic) -> list[Value]:
    """The values that the variable can have where `match` holds. Empty if `match` does not tell."""
    texts = [each for each in constants if isinstance(each, str)]
    kinds = kinds_matching(match, traffic)
    if variable == "access":
        return [kind.access for kind in kinds]
    if variable == "method":
        patterns = [pattern.upper() for pattern in listed(match.method)] or ["*"]
        methods = {method for kind in kinds for method in kind.methods}
        return [method for method in methods if any(fnmatchcase(method, each) for each in patterns)]
    if variable == "service":
        return list(traffic.services)
    if variable == "operation" and all("*" not in kind.operation for kind in kinds):
        return [kind.operation for kind in kinds]
    if variable == "path":
        tree = PathTree()
        for pattern in listed(match.path):
            tree.add(pattern_segments(pattern.lower()), 1)
        starts = [re.split(r"[*\[{%]", pattern)[0].rstrip("/") for pattern in listed(match.path)]
        return [*(text for text in texts if starts and tree.matching(text.lower())), *map(_Other, starts)]
    field = {"agent.id": "agent", "tool": "tool", "ref": "ref", "host": "host"}.get(variable)
    patterns = list(listed(getattr(match, field))) if field else []
    if field == "host":
        patterns = [re.sub(r"\.?(?::\d+)?$", "", pattern.lower()) for pattern in patterns]
    values: list[Value] = [text for text in texts if any(fnmatchcase(text, each) for each in patterns)]
    return values + [_Other(re.split(r"[*?\[]", each)[0]) if is_glob(each) else each for each in patterns]


def _outcome(tree: Expression, subject: Expression, value: Value) -> bool | None:
    """What the expression gives where the subject has this value. None if that is not known."""
    if not isinstance(tree, Apply):
        return None
    if tree.function in ("_&&_", "_||_", "!_"):
        outcomes = [_outcome(operand, subject, value) for operand in tree.operands]
        if tree.function == "!_":
            return None if outcomes[0] is None else not outcomes[0]
        deciding = tree.function == "_||_"
        return deciding if deciding in outcomes else None if None in outcomes else not deciding
    if (comparison := compared(tree)) and comparison[0] == subject:
        has_other_items = isinstance(tree.operands[1], Apply) and tree.function == "@in"
        if has_other_items and len(getattr(tree.operands[1], "operands", ())) > len(comparison[1]):
            return None
        return (value in comparison[1]) != (tree.function == DIFFERS)
    match tree.operands:
        case (left, Constant(constant)) if left == subject:
            return _test(tree.function, value, constant)
        case (Constant(constant), right) if right == subject and tree.function in ORDERINGS:
            return _test(tree.function, constant, value)
    return None


def _test(function: str, left: Value, right: Value) -> bool | None:
    if function in ORDERINGS and isinstance(left, int | float) and isinstance(right, int | float):
        return ORDERINGS[function](left, right)
    if function in TEXT_TESTS and isinstance(left, str) and isinstance(right, str):
        return TEXT_TESTS[function](left, right)
    if function == "startsWith" and isinstance(left, _Other) and isinstance(right, str):
        mine, wanted = left.start.lower(), right.lower()
        return None if mine.startswith(wanted) or wanted.startswith(mine) else False
    return None
