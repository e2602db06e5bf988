"""Run several fits so that one pass serves them all: it starts once each of them waits for one."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from threading import Semaphore
from typing import Any, Generic, TypeVar

Q = TypeVar("Q")
A = TypeVar("A")
T = TypeVar("T")


class Lockstep(Generic[Q, A]):
    """Each fit has a thread, of which `jobs` run at once. The caller's own makes the passes."""

    def __init__(self, answer: Callable[[list[Q]], list[A]], jobs: int) -> None:
        self._answer, self._turns = answer, Semaphore(jobs)
        # A question with the place for its answer, or a fit's own future once it has ended.
        self._news: SimpleQueue[tuple[Q | None, Future[Any]]] = SimpleQueue()

    def ask(self, question: Q) -> A:
        """For the fits."""
        reply: Future[A] = Future()
        self._news.put((question, reply))
        self._turns.release()
        try:
            return reply.result()
        finally:
            self._turns.acquire()

    def _in_turn(self, fit: Callable[[], T]) -> T:
        with self._turns:
            return fit()

    def run(self, fits: Sequence[Callable[[], T]], cancel: Callable[[], None]) -> list[T]:
        """`cancel` has the fits that are computing stop soon."""
        waiting: list[tuple[Q, Future[A]]] = []
        with ThreadPoolExecutor(len(fits)) as threads:
            ends = [threads.submit(self._in_turn, fit) for fit in fits]
            for end in ends:
                end.add_done_callback(lambda end: self._news.put((None, end)))
            running = len(ends)
            try:
                while running:
                    question, future = self._news.get()
                    if question is None:
                        running -= 1
                        future.result()
                    else:
                        waiting.append((question, future))
                    if running and len(waiting) == running:
                        answers = self._answer([question for question, _ in waiting])
                        for answer in answers[::-1]:
                            waiting.pop()[1].set_result(answer)
            finally:
                cancel()
                for _, reply in waiting:
                    reply.cancel()
                while not all(end.done() for end in ends):
                    self._news.get()[1].cancel()
        return [end.result() for end in ends]
