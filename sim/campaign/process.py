"""Set up a process that is ours alone: the command's, or a worker's.

It imports nothing heavy, so that its settings already hold while the libraries load.
"""

import atexit
import gc
import os
import signal
import threading
import time

# How many new objects start a garbage collection. Python's own threshold is 2,000.
_COLLECTION_THRESHOLD = 50_000


def collect_garbage_less_often() -> None:
    """Run the garbage collector less often, and keep it from walking every object at the exit.

    Imports, numba's compiler and matplotlib make millions of small objects, and little garbage.
    """
    gc.set_threshold(_COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)


def start_worker(parent: int) -> None:
    """Set up a worker, which exits when the process with the ID `parent` is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    collect_garbage_less_often()

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()
