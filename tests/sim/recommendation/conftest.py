import pytest

from sim.report import rendering


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    """Drawing would take half of these tests' time. The shipped configs' tests do draw."""
    monkeypatch.setattr("sim.runs.running.publish", lambda results: None)
    monkeypatch.setattr(rendering, "render", lambda figure: {"svg": b""})
