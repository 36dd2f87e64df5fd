"""The helper threads of one solve."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Helpers:
    """A pool of daemon threads, which grows when none is idle.

    The interpreter waits at exit for the threads of a `ThreadPoolExecutor`, even where the solve
    itself runs on a daemon thread.
    """

    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._idle = threading.Semaphore(0)
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        if not self._idle.acquire(blocking=False):
            name = f"subgrad_{len(self._threads)}"
            thread = threading.Thread(target=self._serve, name=name, daemon=True)
            thread.start()
            self._threads.append(thread)
        future: Future[T] = Future()
        self._tasks.put((future, function, args))
        return future

    def close(self) -> None:
        """Waits for the tasks, and ends the threads."""
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        while (task := self._tasks.get()) is not None:
            future, function, args = task
            try:
                result = function(*args)
            except BaseException as error:
                self._idle.release()
                future.set_exception(error)
            else:
                self._idle.release()  # first, so that the next task finds this thread idle
                future.set_result(result)
