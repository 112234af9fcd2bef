"""A real MQTT broker on loopback: Aedes, installed from the npm packages that broker/ pins."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Self

from allmend_node.common.mqtt import Broker, Message, Session
from allmend_node.common.processes import end_with_parent, free_ports

USERNAME, PASSWORD = "home", "broker-secret"
_PINS = Path(__file__).parent / "broker"
# The `dev` extra brings node and npm.
_ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


class MqttBroker:
    """A context manager. It can be started again at the same address, and has then forgotten everything."""

    def __init__(self) -> None:
        self._folder, self._port = _installed(), free_ports(1)[0]
        self.url = f"mqtt://127.0.0.1:{self._port}"

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._process = subprocess.Popen(
            [self._node(), self._folder / "serve.mjs", str(self._port), USERNAME, PASSWORD],
            stdout=subprocess.PIPE,
            preexec_fn=end_with_parent,
        )
        assert self._process.stdout and self._process.stdout.readline() == b"ready\n"

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()

    def session(self, *topics: str) -> Session:
        return Session(Broker(self.url, USERNAME, PASSWORD), topics)

    def retain(self, topic: str, payload: str) -> None:
        """Returns once the broker keeps it. Whoever subscribes sooner may get it as a live message."""
        deadline = time.monotonic() + 60
        with closing(self.session()) as publisher:
            publisher.publish(topic, payload, retain=True)
            while True:
                with closing(self.session(topic)) as latecomer:
                    heard = [message for _ in range(5) for message in latecomer.receive(0.02)]
                if Message(topic, payload.encode(), retained=True) in heard:
                    return
                assert time.monotonic() < deadline, f"the broker does not retain {topic}"

    @staticmethod
    def _node() -> str:
        """The program itself: the `node` on the path is a wrapper, whose child would outlive it."""
        return subprocess.check_output(["node", "-p", "process.execPath"], env=_ENVIRONMENT, text=True).strip()


def _installed() -> Path:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PINS.iterdir()))).hexdigest()[:12]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "allmend", f"aedes-{digest}")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            shutil.copytree(_PINS, folder, dirs_exist_ok=True)
            command = ["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--silent"]
            subprocess.run(command, cwd=folder, env=_ENVIRONMENT, check=True)
            (folder / "installed").touch()
    return folder
