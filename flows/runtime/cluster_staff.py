"""Watches a Dask cluster's workers, so that no command waits for ever on those that cannot work."""

import math
import time
from typing import Any

NO_WORKER_SECONDS = 120  # for which a run waits when it has lost them all
PAUSED_SECONDS = 30  # and when all have paused for lack of memory, with no work that could free some
AGAIN = "run the command again"


class Staff:
    """The workers that can take work. One whose memory is nearly full pauses, perhaps for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.working = 0
        self.stranded: set[str] = set()  # the keys of the work that waits at a paused worker
        self.reviewed_at, self.staffed_at = -math.inf, time.monotonic()

    def review(self) -> None:
        """Raises OSError once no worker has been able to work for too long."""
        now, self.stranded = time.monotonic(), set()
        if now < self.reviewed_at + 0.5:
            return
        self.reviewed_at = now
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        paused = [name for name, worker in workers.items() if worker["status"] == "paused"]
        self.working = len(workers) - len(paused)
        # A paused worker finishes what it has begun.
        stuck = [name for name in paused if not _is_busy(workers[name])]
        if stuck and self.working:
            self.stranded = {key for keys in self.client.processing(stuck).values() for key in keys}
        if len(stuck) < len(workers):
            self.staffed_at = now
        elif stuck and now > self.staffed_at + PAUSED_SECONDS:
            raise OSError(
                f"every worker of {self.address} has paused, since its memory is nearly full: start them "
                f"again with a higher --memory-limit, or with fewer on each machine, and {AGAIN}"
            )
        elif now > self.staffed_at + NO_WORKER_SECONDS:
            raise OSError(f"{self.address} has lost all its workers: start some, and {AGAIN}")


def _is_busy(worker: dict[str, Any]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))
