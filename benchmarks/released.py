"""The same script under this checkout and under release 0.3.0, each in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).parent.parent
#: `make bench` installs it there.
RELEASED = Path(sys.prefix, "released")
_SERVE = """
import sys
for line in sys.stdin:
    work(*line.split())
    print("done", flush=True)
"""


def environment(tree: Path, threads: int = 1) -> dict[str, str]:
    if not (tree / "sim").is_dir():
        sys.exit(f"{tree} holds no release: `make bench` installs it")
    return os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": str(threads)}


@contextmanager
def served(script: str, tree: Path, threads: int = 1) -> Iterator[Callable[..., None]]:
    """A function that runs the `work()` that `script` defines, and waits for it.

    Its arguments reach `work` as words of text.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-c", script + _SERVE],
        env=environment(tree, threads),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def work(*words: object) -> None:
            print(*words, file=process.stdin, flush=True)
            assert process.stdout.readline() == "done\n"

        yield work
