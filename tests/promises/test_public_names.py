"""A program written against a release keeps working in every later one."""

import json
from pathlib import Path

import pytest
from promises.surface import surface

RECORDS = sorted(Path(__file__).parent.glob("*/public.json"))


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.mark.slow
@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
def test_every_public_name_parameter_flag_key_and_default_stays(record, now):
    released = json.loads(record.read_text("utf-8"))
    assert len(released) > 1000
    changed = {key: (was, now.get(key)) for key, was in released.items() if now.get(key) != was}
    assert changed == {}
