"""The child process of `audit_run`: downloads the record, audits it, and prints its news as lines of JSON."""

import json
import os
import signal
import sys
from functools import lru_cache
from pathlib import Path

from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError
from allmend_chain.record import AuditFailed
from allmend_node.audit import audited
from allmend_node.common.processes import end_with_parent

_NICENESS = 10


def audit(gateway: str, folder: Path) -> None:
    """The state that it has checked stays in `folder`, so the next run replays only newer blocks."""
    record = folder / "record"
    try:
        folder.mkdir(exist_ok=True)
        Gateway(gateway, timeout=120).download_record(record)
        with audited(record, folder / "checked.sqlite", lambda done, size: _advance(100 * done // size)) as result:
            _tell(stage="passed", **result.summary())
    except AuditFailed as failure:
        _tell(stage="failed", height=failure.height, reason=failure.reason)
    except AllmendError as error:
        _tell(stage="stopped", reason=str(error))
    except OSError as error:
        _tell(stage="stopped", reason=error.strerror)
    finally:
        record.unlink(missing_ok=True)


@lru_cache(maxsize=1)
def _advance(percent: int) -> None:
    _tell(stage="replay", percent=percent)


def _tell(**news: object) -> None:
    print(json.dumps(news), flush=True)


if __name__ == "__main__":
    # By an exception, so that the temporary files go too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    end_with_parent()
    os.nice(_NICENESS)
    audit(sys.argv[1], Path(sys.argv[2]))
