"""The pool behind ``backend="multiprocessing"``.

MDAnalysis' own pool reports nothing until it ends, and waits for ever for a worker that the
system has killed. A job that runs unattended can afford neither.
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
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(min(self.n_workers, len(computations)), initializer=_keep_quiet)
        try:
            items = {pool.submit(func, item): item for item in computations}
            for future in as_completed(items):
                future.result()
                if on_done is not None:
                    on_done(items[future])
            return [future.result() for future in items]
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise ChildProcessError(
                    "A worker was killed, most likely for lack of memory: use fewer workers."
                    + advise("[ On macOS and Windows, a script also needs its __main__ guard.|]")
                ) from error
            raise
        finally:
            pool.shutdown()


def _keep_quiet() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    warnings.showwarning = lambda *args, **kwargs: None  # the parent has shown the readers' own
