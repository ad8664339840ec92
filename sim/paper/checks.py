"""One statement of the paper, tried on one code."""

from collections.abc import Sequence
from typing import NamedTuple

import ecc
from sim.report import wording
from sim.report.content import Row
from sim.report.numbers import listed
from sim.report.page import Section

# A bound that is attained may be exceeded by rounding.
_ROUNDING = 1e-9


class Check(NamedTuple):
    """The statement that a `measured` figure is at most `bound`."""

    statement: str
    code: ecc.Code
    figure: str
    measured: float
    bound: float

    @property
    def holds(self) -> bool:
        return self.measured <= self.bound * (1 + _ROUNDING)

    def row(self) -> Row:
        """This check's row of paper.csv."""
        size = {"code": self.code.name, "n": self.code.n, "r": self.code.r}
        figures = {"figure": self.figure, "measured": self.measured, "bound": self.bound}
        return {"statement": self.statement} | size | figures | {"holds": self.holds}


class Part(NamedTuple):
    """A section of the page, and the checks that it rests on."""

    section: Section
    checks: list[Check]


def code_name(code: ecc.Code) -> str:
    """The code's family and size, for a table or a sentence."""
    return f"{wording.choice_words(code.name)} [{code.n}, {code.k}]"


def verdict(checks: Sequence[Check], if_all_hold: str) -> str:
    """The sentence `if_all_hold`, or else a sentence that names the failed checks."""
    failed = [f"{c.statement} on {code_name(c.code)}" for c in checks if not c.holds]
    return f"These checks FAILED: {listed(failed)}." if failed else if_all_hold


def yes_or_no(*checks: Check) -> str:
    """A table cell that says whether all the checks hold."""
    return "yes" if all(check.holds for check in checks) else "NO"
