"""How much harm a request could do, from 0 to 100. Risk informs people; it decides nothing."""

import re
from typing import Literal, Self

import msgspec

from gateway.policy.operation import Operation

RiskLevel = Literal["low", "medium", "high", "critical"]
_SCORE_OF_LEVEL = {"low": 10, "medium": 40, "high": 65, "critical": 90}
_LEVELS: tuple[RiskLevel, ...] = ("low", "medium", "high", "critical", "critical")


class Score(int):
    """A risk, written as `low`, `medium`, `high` or `critical`, or as a number from 0 to 100."""

    @classmethod
    def parse(cls, written: object) -> Self:
        text = str(written).strip().lower()
        if re.fullmatch(r"100|[0-9]{1,2}", text):
            return cls(text)
        if text not in _SCORE_OF_LEVEL:
            raise ValueError(f"{written!r} is not a risk; write low, medium, high, critical, or 0 to 100")
        return cls(_SCORE_OF_LEVEL[text])


class Risk(msgspec.Struct, frozen=True):
    level: RiskLevel
    score: int
    factors: dict[str, int]  # the points that add up to the score

    @staticmethod
    def of(factors: dict[str, int]) -> "Risk":
        score = min(100, sum(factors.values()))
        return Risk(_LEVELS[score // 25], score, factors)

    def plus(self, factor: str, points: int) -> "Risk":
        return Risk.of({**self.factors, factor: points})


UNREADABLE = Risk.of({"unreadable": 65})
_READ = Risk.of({"read": 10})
_WRITE = Risk.of({"write": 40})
_DELETE = _WRITE.plus("delete", 25)


def inherent_risk(operation: Operation) -> Risk:
    """The risk where no rule sets one."""
    if operation.deletes:
        return _DELETE
    return _READ if operation.access == "read" else _WRITE
