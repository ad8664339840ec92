"""Every example in the README and in docs/ runs, in the order of its page.

Blocks marked `python`, `yaml` or `sh` run. Those marked `shell` install things or need a cluster.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import sim
from sim.cli.schema import reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|yaml|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, cli, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)  # Or each short run would start its workers.
    names = {}
    for number, (language, text) in enumerate(examples(page)):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            if named := re.match(r"# (\S+\.py)", text):
                Path(named[1]).write_text(text, "utf-8")
        elif language == "yaml":
            named = re.match(r"# (\S+\.yaml)", text)  # A later block runs these.
            path = Path(named[1] if named else f"{number}.yaml")
            path.write_text(text, "utf-8")
            assert named or not sim.run(path, path.stem, workers=1).partial
        else:
            for line in text.splitlines():
                command, _, target = line.partition("#")[0].partition(">")
                program, *arguments = shlex.split(command)
                result = cli(*arguments)
                assert (program, result.exit_code) == ("crossbar-ecc", 0), result.stderr
                if target:
                    Path(target.strip()).write_bytes(result.stdout_bytes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text("utf-8")
    links = [page.parent / link for link in re.findall(r'(?:\]\(|src=")(?!http)([\w./-]+)', text)]
    paths = [
        ROOT / path for path in re.findall(r"`((?:configs|tests|ecc|sim|examples)/\S*?)`", text)
    ]
    assert [path for path in links + paths if not path.exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings_that_exist(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)#([^)]+)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", text, re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    text = (ROOT / "README.md").read_text("utf-8")
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in text
    ] == []


def test_the_references_are_current():
    of_python = runpy.run_path(str(ROOT / ".ci" / "python_reference.py"))["reference"]
    for name, made in (("config", reference()), ("python", of_python())):
        assert (ROOT / f"docs/reference/{name}.md").read_text("utf-8") == made, "run `make docs`"


def test_the_price_by_hand_is_the_programs():
    names = runpy.run_path(str(ROOT / "examples" / "price_by_hand.py"))
    by_hand = names["with_upkeep"](names["analog_pj"] | names["digital_pj"])
    assert names["agree"](names["price"].parts, by_hand)
