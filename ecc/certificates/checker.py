"""Check a certificate of Γₘ in exact arithmetic: `python checker.py certificate.json`.

This file needs only the standard library, so that it can be read whole and sent along with a
certificate. Each float counts as the exact fraction that it is, so where H holds rounded numbers,
such as sines, Γₘ differs from a closed form in its last digits. A certificate has these keys:

- `m`, `H`: the m, and the independent rows of the parity-check matrix.
- `permutation`: where each column of the user's matrix stands in `H`. The proof does not need it.
- `gamma`: Γₘ, as the text of a fraction.
- `codeword`: a codeword whose m-height gives that Γₘ, so the true value is no smaller.
- `terms`: vectors `w`, each with the m − 1 columns `others` that it is orthogonal to, and the
  columns `targets` i for which 2·‖Hᵀw‖₁ ≤ Γₘ·|⟨w, hᵢ⟩|.

The checker demands such a w for every set of m − 1 columns and every further column. Then the true
value is no larger, as docs/internals/proof.md shows.
"""

import itertools
import json
import math
import os
import sys
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Any


def check_certificate(path: str | os.PathLike[str]) -> Fraction:
    """The Γₘ that the certificate in the JSON file `path` proves.

    Raises `ValueError` if the certificate is wrong or malformed.
    """
    with open(path, encoding="utf-8-sig") as file:
        try:
            return proven_gamma(json.load(file))
        except (LookupError, TypeError, ArithmeticError, json.JSONDecodeError) as error:
            raise ValueError(f"{path} is not a certificate: {error!r}") from None


def proven_gamma(certificate: dict[str, Any]) -> Fraction:
    """The Γₘ that a certificate's content proves. Raises `ValueError` if it proves none."""
    m = certificate["m"]
    gamma = Fraction(certificate["gamma"])
    rows = integers(certificate["H"])
    columns = list(zip(*rows, strict=True))
    require(1 <= m < len(columns), "m must be at least 1, and below n")

    # One codeword bounds Γₘ from below.
    [codeword] = integers([certificate["codeword"]])
    require(not any(dot(row, codeword) for row in rows), "the codeword fails a check of H")
    sizes = sorted(map(abs, codeword), reverse=True)
    is_attained = sizes[m] > 0 and 2 * (Fraction(sizes[0], sizes[m]) + 1) == gamma
    require(is_attained, "the codeword's height does not give this Γ")

    # A feasible w for each term bounds Γₘ from above.
    bounded = defaultdict(set)
    for term in certificate["terms"]:
        [w] = integers([term["w"]])
        products = [abs(dot(w, column)) for column in columns]
        others = tuple(term["others"])
        is_feasible = any(products) and not any(products[other] for other in others)
        require(is_feasible, f"a w for the columns {others} is not feasible")
        least = math.ceil(2 * sum(products) / gamma)
        for target in term["targets"]:
            require(products[target] >= least, f"the term {others}, {target} may exceed Γ")
            bounded[others].add(target)
    for others in itertools.combinations(range(len(columns)), m - 1):
        missing = set(range(len(columns))) - set(others) - bounded[others]
        require(not missing, f"the term {others}, {min(missing, default=0)} is missing")
    return gamma


def integers(matrix: Iterable[Iterable[float]]) -> list[list[int]]:
    """A matrix times a common denominator. Each float counts as the exact fraction that it is."""
    fractions = [[Fraction(entry) for entry in row] for row in matrix]
    scale = math.lcm(*(entry.denominator for row in fractions for entry in row))
    return [[int(entry * scale) for entry in row] for row in fractions]


def dot(left: Iterable[int], right: Iterable[int]) -> int:
    return sum(a * b for a, b in zip(left, right, strict=True))


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(f"the certificate is wrong: {problem}")


if __name__ == "__main__":
    try:
        proven = check_certificate(sys.argv[1])
    except (IndexError, OSError, ValueError) as error:
        sys.exit(str(error) if sys.argv[1:] else "usage: python checker.py certificate.json")
    print(f"Proven: Gamma = {proven} (about {float(proven):.12g})")
