"""Setting up a process that computes points. This module must not import NumPy."""

import atexit
import gc
import signal

# Threads in the linear algebra would change the last bits of sums. Clusters often lack file locks.
WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",
}
_OBJECTS_BETWEEN_SEARCHES = 100_000
_STOPS = (signal.SIGINT, signal.SIGTERM)


def unwind_when_stopped() -> None:
    """Make Ctrl-C or a cluster's SIGTERM raise KeyboardInterrupt, so that samples are saved.

    Further signals are ignored, so that they cannot interrupt the saving.
    """

    def stop(*_: object) -> None:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _STOPS:
        signal.signal(number, stop)


def collect_garbage_seldom() -> None:
    """Garbage collection takes a third of the time to compile a kernel, and up to 1 s at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)
