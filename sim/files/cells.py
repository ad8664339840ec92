"""Classify the text of a table's cell as a number, a label, or something that may be either."""

import re
from typing import Literal

#: A `broken` cell holds an error or a missing value, such as #REF! or N/A. A `doubtful` one may be
#: a number in another notation, such as 5% or a date.
Kind = Literal["empty", "number", "broken", "doubtful", "label"]

GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
#: The error values of spreadsheets, in any language, and the hashes of a column that is too narrow.
ERROR_VALUE = r"\#[^\s,;|\"#a-z]*[!?]|\#(?:N/[AD]|NV|ND|N/B|Н/Д|GETTING_DATA)|\#\#+|Err:\d+"
_GROUPED_AS_IN_PYTHON = re.compile(r"[-+]?\d{1,3}(_\d{3})+(\.\d*)?")
_SWITCHES = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    rf"{ERROR_VALUE}|NaT|(?i:#?n/?a|<na>|null|none|ovld|-?nan\(\w*\)|[-+]?∞|-?1\.#\w+)"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_MAY_BE_A_NUMBER = re.compile(
    rf"""(?!\d+(?:st|nd|rd|th)\b|\d+[._][a-z]{{4}}|\[1(/\D+)?\])  # but 1st, 0.weight or [1/s]:
      \W*\d.*                               # 5%, $3, [0.5, 1.5 µS, 1/2, 12:30, 2024-01-02
    | [\w.]+\(\[*-?\d*\.\d+\S*               # np.float64(0.5), tensor(0.5)
    | =.* | (?:[a-z]+,?\ )?{_MONTH}[-/\ ]\d.* # a formula, Jan-24
    | [\W_]+                                 # a dash or a question mark""",
    re.VERBOSE | re.IGNORECASE,
)


def number_in(cell: str) -> float | None:
    """The number in a cell, or None. A comma marks decimals, and true and false are 1 and 0."""
    if "_" in cell and not _GROUPED_AS_IN_PYTHON.fullmatch(cell.strip()):
        return None  # Python would read the label 1_2 as 12.
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _SWITCHES.get(cell.strip().lower())


def kind_of(cell: str) -> Kind:
    """Classify a cell's text as empty, a number, a label, "broken" or "doubtful".

    "broken" is a missing value or a spreadsheet's error. "doubtful" may be a number or a label.

    >>> [kind_of(cell) for cell in ("", "1,5", "#REF!", "2024-01-02", "5 µS", "row 5")]
    ['empty', 'number', 'broken', 'doubtful', 'doubtful', 'label']
    """
    cell = cell.strip()
    if not cell:
        return "empty"
    if number_in(cell) is not None:
        return "number"
    if _MISSING.fullmatch(cell):
        return "broken"
    return "doubtful" if _MAY_BE_A_NUMBER.fullmatch(cell) else "label"
