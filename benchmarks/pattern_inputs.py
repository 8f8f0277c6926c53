"""Builds hostile text for a regular expression out of its own pieces.

A backtracking engine is slow on a prefix that reaches a loop, a unit that can be read in several ways and
is repeated, and a suffix that makes the match fail. All three are cut from random walks through the pattern.
"""

import random
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_PARSER = vars(re)["_parser"]
_USUAL = 'aA0 \n/.-_"=\0'
_SUFFIXES = ("", "\0", "\n!", "\xff(")
_CATEGORIES = {"DIGIT": r"\d", "SPACE": r"\s", "WORD": r"\w"}


class Attack(NamedTuple):
    prefix: str
    unit: str
    suffix: str

    def text(self, size: int) -> str:
        return self.prefix + self.unit * (size // len(self.unit)) + self.suffix

    def __str__(self) -> str:
        return f"{self.prefix[:60]!r} + {self.unit[:60]!r} * n + {self.suffix[:20]!r}"


def attacks_on(pattern: re.Pattern[Any], walks: int, seed: int) -> list[Attack]:
    """Raises NotImplementedError for a construct that it does not know."""
    chance = random.Random(seed)
    walker = _Walker(pattern, chance)
    found = [Attack("", character, suffix) for character in walker.alphabet for suffix in _SUFFIXES[1:3]]
    for _ in range(walks):
        pieces, loops = walker.walk()
        cuts = [sorted(chance.choices(range(len(pieces) + 1), k=2)), (0, len(pieces))]
        for start, end in chance.sample(loops, min(len(loops), 4)):
            # The loop itself, a search that starts again inside it, and an earlier loop that runs into it.
            cuts += [(start, end), (0, end), (chance.randint(0, start), end)]
        for start, end in cuts:
            found.append(
                Attack("".join(pieces[:start]), "".join(pieces[start:end]), chance.choice(_SUFFIXES))
            )
    return [attack for attack in dict.fromkeys(found) if attack.unit]


class _Walker:
    def __init__(self, pattern: re.Pattern[Any], chance: random.Random) -> None:
        self._tree = _PARSER.parse(pattern.pattern, pattern.flags)
        self._chance = chance
        self.alphabet = sorted({*_USUAL, *map(chr, _characters_in(self._tree))})
        self._members: dict[int, list[str]] = {}

    def walk(self) -> tuple[list[str], list[tuple[int, int]]]:
        """Text that the pattern may match, in pieces, and the span of each loop's first turn."""
        self._pieces: list[str] = []
        self._loops: list[tuple[int, int]] = []
        self._groups: dict[int, list[str]] = {}
        # Loops overlap when they take the same character, so each walk has one that it prefers.
        self._favourite = self._chance.choice(self.alphabet)
        self._follow(self._tree)
        return self._pieces, self._loops

    def _follow(self, nodes: Any) -> None:
        for node in nodes:
            kind, value = str(node[0]), node[1]
            start = len(self._pieces)
            if kind == "LITERAL":
                self._pieces.append(chr(value))
            elif kind in ("NOT_LITERAL", "ANY", "IN"):
                self._pieces.append(self._member(node))
            elif kind == "BRANCH":
                self._follow(self._chance.choice(value[1]))
            elif kind == "SUBPATTERN":
                self._follow(value[3])
                self._groups[value[0]] = self._pieces[start:]
            elif kind == "ATOMIC_GROUP":
                self._follow(value)
            elif kind == "GROUPREF":
                self._pieces += self._groups.get(value, [])
            elif kind.endswith("_REPEAT"):
                least, most, body = value
                for turn in range(max(least, min(most, self._chance.choice((0, 1, 1, 2))))):
                    self._follow(body)
                    if turn == 0 and most > 1:
                        self._loops.append((start, len(self._pieces)))
            elif kind in ("ASSERT", "ASSERT_NOT"):
                if self._chance.random() < (0.6 if kind == "ASSERT" else 0.2):
                    self._follow(value[1])
            elif kind != "AT":
                raise NotImplementedError(kind)

    def _member(self, node: Any) -> str:
        if id(node) not in self._members:
            self._members[id(node)] = [each for each in self.alphabet if _takes(node, each)]
        if not (members := self._members[id(node)]):
            raise NotImplementedError(f"no character for {node}")
        if self._favourite in members and self._chance.random() < 0.8:
            return self._favourite
        return self._chance.choice(members)


def _takes(node: Any, character: str) -> bool:
    kind, value = str(node[0]), node[1]
    if kind == "IN":
        negated = str(value[0][0]) == "NEGATE"
        return any(_takes(each, character) for each in value[negated:]) != negated
    if kind == "RANGE":
        return bool(value[0] <= ord(character) <= value[1])
    if kind == "CATEGORY":
        return bool(re.match(_CATEGORIES[str(value).rpartition("_")[2]], character)) != ("NOT" in str(value))
    return kind == "ANY" or (ord(character) == value) == (kind == "LITERAL")


def _characters_in(node: Any) -> Iterator[int]:
    """Each that the pattern names, and the start of each range."""
    if isinstance(node, tuple) and node and str(node[0]) in ("LITERAL", "NOT_LITERAL", "RANGE"):
        yield node[1][0] if str(node[0]) == "RANGE" else node[1]
    elif isinstance(node, tuple | list | _PARSER.SubPattern):
        for each in node:
            yield from _characters_in(each)
