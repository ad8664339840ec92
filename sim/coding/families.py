"""Build a code of a requested size from a built-in or user-defined code family."""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import ecc
from ecc.families import SHIPPED_FAMILIES
from ecc.families.sizing import fixed_size
from sim.plugins import Registry, rounded, short_name

FAMILIES = Registry("family", ecc.FAMILIES, SHIPPED_FAMILIES)
# How far apart n and k may be, for a family that takes only one of them.
_MOST_REDUNDANCY = 256


def family_named(name: str) -> ecc.Family:
    """Return the built-in or user-defined code family called `name`."""
    with FAMILIES.opened(name) as part:
        return _as_family(part)


def build_family(
    name: str,
    n: int | None,
    k: int | None,
    keywords: Mapping[str, Any],
    options: Mapping[str, Any] | None,
) -> ecc.Code:
    """Return the code of the family `name` that has length `n`, or `k` data columns.

    `keywords` are the family's settings from the `code` section. `options` are further arguments
    for a user-defined family.
    """
    if not FAMILIES.is_own(name):
        FAMILIES.refuse_options(name, options)
        return _shipped(name, n, k, **keywords)

    def make(part: Any) -> ecc.Code:
        family = _as_family(part)
        call = partial(FAMILIES.call, name, family.build, options=options, **keywords)
        return _sized(lambda **size: _as_code(call(**size), name), family, n, k)

    code: ecc.Code = FAMILIES.build(
        name, make, case=(n, k, keywords, options), trial=lambda code: rounded(code.H)
    )
    if (n or code.n, k or code.k) != (code.n, code.k):
        asked = f"n = {n}" if n else f"k = {k}"
        raise ValueError(f"{short_name(name)} gave a [{code.n}, {code.k}] code for {asked}")
    return code


@lru_cache(maxsize=64)
def _shipped(name: str, n: int | None, k: int | None, **keywords: Any) -> ecc.Code:
    return SHIPPED_FAMILIES[name].build(n=n, k=k, **keywords)


def _as_family(part: Any) -> ecc.Family:
    if isinstance(part, ecc.Family):
        return part
    if not callable(part):  # One code, or its H.
        return ecc.Family(lambda: part, any_size=False)
    return ecc.Family(part, any_size=bool(_sizes_taken(part)))


def _sizes_taken(build: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(build).parameters
    named = parameters.keys() & {"n", "k"}
    return named or (
        {"n", "k"} if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else named
    )


def _as_code(built: Any, name: str) -> ecc.Code:
    code = copy.copy(built) if isinstance(built, ecc.Code) else ecc.Code(built)
    code.name = name  # This is how `decoder.kind: auto` finds the family's own decoder.
    return code


def _sized(
    build: Callable[..., ecc.Code], family: ecc.Family, n: int | None, k: int | None
) -> ecc.Code:
    taken = _sizes_taken(family.build)
    if len(taken) == 2:
        return build(n=n, k=k)
    if not taken:
        return fixed_size(build(), n, k)
    if size := {"n": n, "k": k}[key := taken.pop()]:
        return build(**{key: size})
    # It takes only the other size, so the redundancy has to be found.
    sizes = range((k or 0) + 1, (k or 0) + _MOST_REDUNDANCY) if k else range((n or 0) - 1, 0, -1)
    failure = ValueError(f"it takes {key}, and has no code of this size")
    for size in sizes[:_MOST_REDUNDANCY]:
        try:
            code = build(**{key: size})
        except ValueError as error:
            failure = error
        else:
            if k and code.k >= k:
                return code.shorten(k)
            if n and code.n <= n:
                return code
    raise failure
