"""Every example in the README and in docs/ runs, in the order of its page.

Blocks marked `python`, `yaml` or `sh` run. Those marked `shell` install things or need a cluster.
"""

import re
import shlex
from pathlib import Path

import pytest

import sim
from sim.cli.schema import reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|yaml|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, cli):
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


def test_the_config_reference_is_current():
    assert (ROOT / "docs" / "config.md").read_text("utf-8") == reference(), "run `make docs`"
