"""The `code` section: which code to build."""

import inspect
import warnings
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import ecc
from crossbar import SettingError
from crossbar.settings import Called
from ecc.arrays import Floats
from ecc.families.sizing import LONGEST, fixed_size
from ecc.quantizing import MOST_BITS
from sim.coding.basis import in_lewis_basis
from sim.coding.families import FAMILIES, build_family, family_named
from sim.errors import advise
from sim.files.source import FileSource
from sim.plugins import Options, PartName, short_name
from sim.plugins.registry import shipped_parameters

_OPTIONS = ("r", "m", "seed", "vector")
_DEFAULT_LENGTH = 129
_MOST_ENTRIES = 2**22


class CodeConfig(FileSource):
    """The error-correcting code: a code family and its size, or a matrix from a file."""

    family: Annotated[str, PartName(FAMILIES, "file"), Called("code", "the code {}")] = (
        "construction1"
    )
    """The code family, or your own. Giving `file` implies `file`."""
    n: Annotated[int | None, Called("length n", "n = {}")] = Field(default=None, ge=2, le=LONGEST)
    """Length in columns, parity included. With neither n nor k: 129, or what fits a chip."""
    k: Annotated[int | None, Called("data columns k", "k = {}")] = Field(
        default=None, ge=1, le=LONGEST
    )
    """Number of data columns."""
    r: Annotated[int | None, Called("parity columns r", "r = {}")] = Field(
        default=None, ge=1, le=1024
    )
    """Number of parity columns, for `packing`, `search`, `weight2`, `spherical` and `detection`.
    For a file of points, as packings are published: the coordinates in each."""
    m: Annotated[int | None, Called("errors covered, m", "m = {}")] = Field(default=None, ge=1)
    """2τ + σ, the errors to cover, for `search` (2), `repetition` (2) and `disjunct` (4)."""
    seed: int | None = Field(default=None, ge=0)
    """Seed of the search, for `packing` and `search` (0)."""
    vector: tuple[float, ...] | None = None
    """The k numbers whose orderings make G, for `permutation`."""
    holds: Literal["H", "G"] = "H"
    """Which matrix the file holds: parity checks or a generator."""
    basis: Annotated[Literal["given", "lewis"], Called("basis of H", "H in the {} basis")] = "given"
    """`lewis` combines H's rows so that its columns point in all directions alike. The code stays
    the same, and D₁ may then locate smaller outliers."""
    bits: Annotated[int, Field(ge=2, le=MOST_BITS)] | Literal["auto"] | None = None
    """Bits of each entry of H, sign included, for an integer code. `auto` picks them."""
    options: Options | None = None
    """Keyword arguments for a family of your own."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"family": value}
        if isinstance(value, dict) and value.get("file"):
            return {"family": "file", **value}
        return value

    @model_validator(mode="after")
    def _options_fit_the_family(self) -> Self:
        if self.n is not None and self.k is not None:
            raise SettingError("k", "give n or k, not both")
        if (self.family == "file") != (self.file is not None):
            raise SettingError("file", "goes with `family: file`, and that family needs it")
        if self.family != "file":
            self.refuse_unused("without `file`", "holds")
        if self.family in ("file", "none"):
            unused = (
                name for name in _OPTIONS if name != "r" or not self.file or self.holds == "G"
            )
            self.refuse_unused(f"for {self.family}", *unused, "options")
            if self.family == "none":
                self.refuse_unused("with no code", "basis", "bits")
        elif self.family in FAMILIES.shipped and not FAMILIES.is_own(self.family):
            self._family_keywords()  # A family of the user's is not loaded until it is built.
        return self

    def _family_keywords(self) -> dict[str, Any]:
        build = family_named(self.family).build
        is_own = FAMILIES.is_own(self.family)
        accepted = inspect.signature(build).parameters if is_own else shipped_parameters(build)
        unknown = (name for name in _OPTIONS if name not in accepted)
        self.refuse_unused(f"for {short_name(self.family)}", *unknown)
        return {name: getattr(self, name) for name in self.changed(*_OPTIONS)}

    @property
    def any_size(self) -> bool:
        return FAMILIES.knows(self.family) and family_named(self.family).any_size

    def content(self) -> Floats:
        """Return the code's matrix, H or G, as read from `file`.

        If `r` is set, the file may instead list the columns of H, as points of r coordinates.
        """
        values = self.array()
        if values.ndim == 1 and not self.r:
            return values[None]
        if not self.r:
            if (matrix := self.matrix()).shape[1] == 1 < len(matrix):
                raise SettingError(
                    "r",
                    "is needed, since the file has one number to a line. How many make a point?",
                )
            return matrix
        if values.ndim == 2 and len(values) == self.r:
            return values
        if values.size % self.r or (
            values.ndim > 1 and values.shape[1] not in (1, self.r) and len(values) > 1
        ):
            raise SettingError("r", f"the file's shape {values.shape} holds no points of {self.r}")
        return values.reshape(-1, self.r).T

    def build(self, n: int | None = None, k: int | None = None) -> ecc.Code:
        """Build the code with length `n` or `k` data columns, by default at the configured size."""
        if n is None and k is None:
            n = self.n
            k = self.k
        if n is None and k is None and self.any_size:
            n = _DEFAULT_LENGTH
        if self.family != "file":
            code = build_family(self.family, n, k, self._family_keywords(), self.options)
        else:
            self.table()  # Read first, so that the cache below sees the file's content.
            code, remarks = _from_file(self, n, k)
            for remark in remarks:
                advise(remark)
        return self.rewritten(code)

    def rewritten(self, code: ecc.Code) -> ecc.Code:
        """Return `code` with its H converted to the configured `basis` and rounded to `bits`."""
        if self.basis == "lewis":
            code = in_lewis_basis(code)
        return _quantized(code, None if self.bits == "auto" else self.bits) if self.bits else code


_quantized = lru_cache(maxsize=64)(ecc.quantize)


@lru_cache(maxsize=64)
def _from_file(config: CodeConfig, n: int | None, k: int | None) -> tuple[ecc.Code, list[str]]:
    """Build the code in `config.file`. Return it and any warnings, such as of dependent rows."""
    matrix = config.content()
    rows, length = matrix.shape
    if length > LONGEST or length * max(rows, length - rows if config.holds == "G" else 0) > (
        _MOST_ENTRIES
    ):
        raise ValueError(f"a code is limited to n = {LONGEST:,} and {_MOST_ENTRIES:,} entries in H")
    build = ecc.Code if config.holds == "H" else ecc.Code.from_generator
    with warnings.catch_warnings(record=True, action="always") as remarks:
        code = build(matrix, name="file")
    if config.holds == "H":
        code = _in_its_order(code, matrix)
    return fixed_size(code, n, k), [str(remark.message) for remark in remarks]


def _in_its_order(code: ecc.Code, H: Floats) -> ecc.Code:
    """Return `code` with the last r columns of an integer `H` as its parity, if they are suitable.

    They are if no parity weight needs a data weight times more than 2. Otherwise `code` is returned
    unchanged. This keeps the column order of an H that was rounded for a circuit: rounding takes a
    few such factors just beyond 1, for which `ecc.Code` would choose other parity columns.
    """
    if (H % 1).any() or np.abs(H).max() <= 1:
        return code
    try:
        kept = ecc.Code(H, parity=range(code.k, code.n), name=code.name)
    except ValueError:
        return code
    return kept if np.abs(kept.parity_part).max() <= 2 else code
