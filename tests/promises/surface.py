"""Describe what is public, as a flat mapping that a later release must still contain.

To record a release, run this file with that release installed, and keep what it prints.
"""

import functools
import importlib
import inspect
import json
import tempfile

import numpy as np
import pydantic
import torch
import typer.main

import crossbar
import ecc
import sim
from sim.cli import app

PACKAGES = ("ecc", "crossbar", "sim", "sim.nn")
TABLES = (
    "crossbar.devices.DEVICES",
    "ecc.decoders.DECODERS",
    "ecc.families.FAMILIES",
    "sim.experiments.EXPERIMENTS",
)
_FOREIGN_BASES = (pydantic.BaseModel, torch.nn.Module, list, Exception)


def surface():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            found |= _described(f"{package}.{name}", getattr(module, name))
    for table in TABLES:
        home, _, name = table.rpartition(".")
        found |= {f"{table}[{key}]": "" for key in getattr(importlib.import_module(home), name)}
    for instance in _instances():
        found |= {f"{type(instance).__name__}().{name}": "" for name in _public(instance)}
    return found | dict(_flags()) | dict(_config_keys())


def _public(value):
    kind = value if isinstance(value, type) else type(value)
    foreign = {name for base in _FOREIGN_BASES if issubclass(kind, base) for name in dir(base)}
    return [name for name in dir(value) if not name.startswith("_") and name not in foreign]


def _described(name, value):
    found = {name: repr(value) if isinstance(value, int) else ""}
    if isinstance(value, type):
        for member in _public(value):
            found |= _described(f"{name}.{member}", getattr(value, member))
    if isinstance(value, type) and issubclass(value, pydantic.BaseModel):
        return found | {f"{name}({key})": "" for key in value.model_fields}
    try:
        parameters = inspect.signature(value).parameters.values()
    except TypeError, ValueError:
        return found
    required = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    found[f"{name} requires"] = ", ".join(required)
    for place, parameter in enumerate(parameters):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        found[f"{name}({parameter.name})"] = f"{position}{default}"
    return found


def _instances():
    """One of each class that gets attributes only when it is made."""
    code, inputs = ecc.construction1(9), np.random.default_rng(0).random((50, 3))
    yield from (code, ecc.Adversary(code), ecc.Adversary(code).strongest())
    yield from (kind(code) for kind in (ecc.D1Decoder, ecc.OptimalDecoder, ecc.StatisticalDecoder))
    yield from (ecc.DetectionDecoder(code), ecc.Weight2Decoder(ecc.weight2(12)))
    yield ecc.DisjunctDecoder(ecc.disjunct(k=4))
    yield from (ecc.IntegerDecoder(ecc.quantize(code)), ecc.ScreenedDecoder(ecc.screened(9)))
    yield from (crossbar.Crossbar([[1.0]]), crossbar.MeasuredDevice([1, 2], [1, 2]))
    chip = sim.Accelerator(np.eye(3))
    yield from (chip, chip.read(inputs), *chip.inject(0, 0, "short"))
    yield sim.price(chip, inputs)
    diagnosis = chip.diagnose(inputs)
    yield from (diagnosis, *diagnosis, *chip.repair(diagnosis))
    yield sim.nn.convert(torch.nn.Linear(2, 2))
    with tempfile.TemporaryDirectory() as folder:
        config = {"experiment": "code_comparison", "code": {"n": 9}}
        yield sim.run(config, folder, workers=1, progress=False)


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"crossbar-ecc {name}", ""
        for place, parameter in enumerate(command.params):
            is_option = parameter.opts[0].startswith("-")
            for flag in parameter.opts if is_option else [f"argument {place}"]:
                yield f"crossbar-ecc {name} {flag}", str(parameter.default)


def _config_keys():
    """Each key with its default, and each of its named choices."""
    from typer.testing import CliRunner

    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)

    def keys(path, part):
        if "$ref" in part:
            part = functools.reduce(dict.get, part["$ref"].split("/")[1:], schema)
        yield from ((f"{path}: {choice}", "") for choice in part.get("enum", ()))
        for option in part.get("anyOf", ()):
            yield from keys(path, option)
        for key, field in part.get("properties", {}).items():
            default = field.get("default")
            yield f"{path}.{key}", "" if isinstance(default, dict) else json.dumps(default)
            yield from keys(f"{path}.{key}", field)

    for root in schema["anyOf"]:
        yield from keys("config " + root["$ref"].rpartition("/")[2], root)


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0, ensure_ascii=False, sort_keys=True))
