"""Runs an audit for visitors: in a child process, one at a time, and with a rest after each."""

import asyncio
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

# So visitors can keep the machine auditing for a tenth of the time at most.
REST_FACTOR = 9
SHORTEST_REST_SECONDS = 60


class AuditRunner:
    """Belongs to the event loop. `news` is the last line of `audit_worker`, or None before the first run."""

    def __init__(self, gateway: str, folder: Path) -> None:
        self._command = [sys.executable, "-P", "-m", f"{__package__}.audit_worker", gateway, str(folder)]
        self._task: asyncio.Task[None] | None = None
        self._rests_until = -math.inf
        self.news: dict[str, Any] | None = None
        # Unix time.
        self.ended = 0

    @property
    def running(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def rest_minutes(self) -> int:
        return math.ceil(max(self._rests_until - time.monotonic(), 0) / 60)

    def start(self) -> None:
        if not self.running and not self.rest_minutes:
            self.news = {"stage": "download"}
            self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        began, result = time.monotonic(), {"stage": "stopped", "reason": ""}
        try:
            pipe, nothing = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
            worker = await asyncio.create_subprocess_exec(*self._command, stdin=nothing, stdout=pipe)
            assert worker.stdout is not None
            async for line in worker.stdout:
                news = json.loads(line)
                if news["stage"] == "replay":
                    self.news = news
                else:
                    result = news
            await worker.wait()
        finally:
            now = time.monotonic()
            self._rests_until = now + max(REST_FACTOR * (now - began), SHORTEST_REST_SECONDS)
            self.news, self.ended = result, int(time.time())
