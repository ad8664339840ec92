"""The `code` command, and the choice of a code and a decoder that other commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

import ecc
from crossbar import Settings
from sim.campaign.sweep import assigned
from sim.cli.terminal import print_table
from sim.coding.basis import HOW_TO_TAKE_IT, lewis_helps
from sim.coding.code_figures import DECODER_LABELS, adc_bits, code_figures, lower_bounds
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.coding.families import FAMILIES
from sim.config.validation import explain
from sim.errors import InputError
from sim.plugins import short_name
from sim.report.numbers import number

_CODE_LIMIT_S = 30.0


class Choice(Settings):
    """The code and the decoder that a command names."""

    code: CodeConfig
    decoder: DecoderConfig = DecoderConfig()


@contextmanager
def as_bad_input() -> Iterator[None]:
    """Turn a `ValueError` into the error that the command prints."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def chosen(source: str, options: dict[str, Any]) -> Choice:
    """Return the validated code and decoder settings for a code family's name or a code's file.

    `options` sets further values by dotted key, such as "code.n".
    """
    is_file = not FAMILIES.knows(source) and (Path(source).suffix or Path(source).exists())
    data = {"code": {"file" if is_file else "family": source}}
    with as_bad_input():
        for key, value in options.items():
            data = assigned(data, key, value)
    try:
        return Choice.model_validate(data)
    except ValidationError as error:
        raise explain(error, Choice, data, lambda _: "") from error


def built_code(source: str, options: dict[str, Any]) -> ecc.Code:
    """Build the code that `source` names, a family or a file, with `options` as `code` settings."""
    config = chosen(source, {f"code.{key}": value for key, value in options.items()}).code
    with as_bad_input():
        return config.build()


def describe_code(source: str, options: dict[str, Any], with_heights: bool) -> None:
    """Print a code's exact Γ₁ and Γ₂, and the Δ/δ that each decoder guarantees on it.

    `with_heights` adds a table of m-heights: the largest ratio, in any codeword, of the largest
    magnitude to the (m + 1)-th largest.
    """
    code = built_code(source, options)
    figures = code_figures(code, _CODE_LIMIT_S) | lower_bounds(code.n, code.r)

    def shown(name: str) -> str:
        value = figures[name]
        return "too long to compute" if value is None else f"{value:.6g}".replace("inf", "∞")

    print(f"{short_name(code.name)}: n = {code.n}, k = {code.k}, r = {code.r}")
    if code.name == "file" and options.keys() & {"n", "k"}:
        whole = built_code(source, {key: options[key] for key in options.keys() - {"n", "k"}})
        if whole.n > code.n:
            print(f"This is the file's code of n = {whole.n}, without its last data columns.")
    print(f"coherence ρ = {shown('coherence')}")
    print(f"exact Γ₁ = {shown('gamma1')}")
    print(f"exact Γ₂ = {shown('gamma2')}, where Theorem 1's bound is {shown('gamma2_bound')}")
    print(
        f"lower bounds for any code of this size: Γ₁ ≥ {shown('gamma1_lower_bound')}, "
        f"Γ₂ ≥ {shown('gamma2_lower_bound')}"
    )
    rows = [
        [label, shown(name), str(adc_bits(ratio))]
        for name, label in DECODER_LABELS.items()
        if (ratio := figures[name])
    ]
    print_table([["decoder", "Δ/δ", "ADC bits needed"], *rows])
    if lewis_helps(figures["d1_tight"], figures["d1_lewis"]):
        print(f"D₁ does better on the same code in its Lewis basis. {HOW_TO_TAKE_IT}")
    if with_heights:
        with as_bad_input():
            profile = ecc.height_profile(code)[1 : code.r + 2]
        rows = [[str(m), number(h), number(2 * h + 2)] for m, h in enumerate(profile, start=1)]
        print_table([["m", "height", "Γₘ"], *rows], most_rows=None)
