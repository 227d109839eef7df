"""The pool of processes behind ``backend="multiprocessing"``.

MDAnalysis' own pool reports nothing until it ends, and waits for ever for a worker that the
system has killed. This pool reports progress, and raises an error if a worker dies.
"""

import multiprocessing
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from MDAnalysis.analysis.backends import BackendMultiprocessing

from mda_quat._caveats import advise


class Processes(BackendMultiprocessing):
    """Local processes that report each finished part, and all end if one fails."""

    def apply(
        self,
        func: Callable[[Any], Any],
        computations: list[Any],
        on_done: Callable[[Any], object] | None = None,
    ) -> list[Any]:
        """Return ``[func(item) for item in computations]``, calling `on_done` with each item."""
        unrelated_children = set(multiprocessing.active_children())
        n_processes = min(self.n_workers, len(computations))
        pool = ProcessPoolExecutor(n_processes, initializer=_silence_worker)
        try:
            item_of_future = {pool.submit(func, item): item for item in computations}
            for future in as_completed(item_of_future):
                # If the part has failed, this raises its error without waiting for the others.
                future.result()
                if on_done is not None:
                    on_done(item_of_future[future])
            return [future.result() for future in item_of_future]
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - unrelated_children:
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise ChildProcessError(
                    "A worker was killed, most likely for lack of memory: use fewer workers."
                    + advise("[ On macOS and Windows, a script also needs its __main__ guard.|]")
                ) from error
            raise
        finally:
            pool.shutdown()


def _silence_worker() -> None:
    """Make a worker ignore Ctrl-C and show no warnings."""
    # The parent process handles Ctrl-C, and ends all workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The parent process has already shown the warnings that the readers give.
    warnings.showwarning = lambda *args, **kwargs: None
