"""An editable install finds every folder by itself, but a wheel has only those that are listed."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    sources = (path for top in ("ecc", "crossbar", "sim") for path in (ROOT / top).rglob("*.py"))
    present = {".".join(path.parent.relative_to(ROOT).parts) for path in sources}
    assert present - {*listed["packages"]} == set()
