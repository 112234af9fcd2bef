"""How a meter's node tells a gateway which duties it knows. news.proto has the answer."""

import hashlib

from allmend_apps.tariffs.state_pb2 import Duties


def digest_of(duties: Duties) -> str:
    return hashlib.sha256(duties.SerializeToString()).hexdigest()[:12]
