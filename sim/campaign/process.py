"""Set up a process that is ours alone: the command's, or a worker's.

It imports nothing heavy, so that its settings already hold while the libraries load.
"""

import atexit
import gc
import os
import signal
import sys
import threading
import time

#: The environment that keeps a worker's libraries to one thread.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# How many new objects start a garbage collection. Imports, numba's compiler and matplotlib make
# millions of small objects, and little garbage.
_COLLECTION_THRESHOLD = 50_000

_is_the_command = False


def start_command() -> None:
    """Set up the process of the `crossbar-ecc` command."""
    global _is_the_command
    _is_the_command = True
    gc.set_threshold(_COLLECTION_THRESHOLD)
    atexit.register(_skip_final_collection)
    # loky replaces a worker whose memory has grown, and a fork in mid-run would not be safe.
    os.environ["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e18"


def _skip_final_collection() -> None:
    """Keep the exit from freeing every module's objects one by one, which takes 0.7 s."""
    if "torch" not in sys.modules:  # With PyTorch, nanobind would report them as leaks.
        gc.freeze()


def can_fork() -> bool:
    """Whether this process may fork its workers, provided that it has not begun its work.

    A user's program may already have run OpenMP, which then hangs in a fork. macOS's own libraries
    do not survive one.
    """
    return _is_the_command and sys.platform == "linux"


def start_worker(parent: int) -> None:
    """Set up a worker, which exits when the process with the ID `parent` is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    gc.set_threshold(_COLLECTION_THRESHOLD)

    # A forked worker has the parent's handler, environment and objects.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(ONE_THREAD)
    gc.freeze()

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()
