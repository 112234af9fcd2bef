"""A real InfluxDB 1.8 on loopback, built from the Go module that influxd/ pins."""

import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any, Self

import pytest
import urllib3

from allmend_chain.engine.build import go_tool
from allmend_node.common.processes import end_with_parent, free_ports

DATABASE = "allmend"
BUCKET = f"{DATABASE}/autogen"


class Influx:
    """A context manager. It can be stopped and started again at the same address, with its data."""

    def __init__(self, folder: Path) -> None:
        if not shutil.which("go") and not os.environ.get("CI"):
            pytest.skip("InfluxDB is built with Go, which is not installed")
        package = "github.com/influxdata/influxdb/cmd/influxd"
        self._program = go_tool(Path(__file__).parent / "influxd", package, "InfluxDB 1.8.10")
        self._folder, self._port = folder, free_ports(1)[0]
        self.url = f"http://127.0.0.1:{self._port}"

    def __enter__(self) -> Self:
        self.start()
        self.query(f"CREATE DATABASE {DATABASE}")
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        settings = {
            "REPORTING_DISABLED": "true",
            "MONITOR_STORE_ENABLED": "false",
            "BIND_ADDRESS": "127.0.0.1:0",
            "HTTP_BIND_ADDRESS": f"127.0.0.1:{self._port}",
            "META_DIR": self._folder / "meta",
            "DATA_DIR": self._folder / "data",
            "DATA_WAL_DIR": self._folder / "wal",
        }
        self._process = subprocess.Popen(
            [self._program, "run", "-config", os.devnull],
            env={f"INFLUXDB_{name}": str(value) for name, value in settings.items()},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=end_with_parent,
        )
        deadline = time.monotonic() + 120
        while True:
            try:
                self.query("SHOW DATABASES")
                return
            except urllib3.exceptions.HTTPError:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    self.stop()
                    raise
                time.sleep(0.05)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def query(self, statement: str) -> list[dict[str, Any]]:
        """The rows of an InfluxQL statement, as dictionaries with times in seconds."""
        fields = {"db": DATABASE, "q": statement, "epoch": "s"}
        with urllib3.PoolManager(timeout=60, retries=False) as pool:
            answer = pool.request("POST", f"{self.url}/query", fields=fields, encode_multipart=False).json()
        [result] = answer.get("results") or [answer]
        assert "error" not in result, result
        tables = result.get("series", [])
        return [dict(zip(it["columns"], row, strict=True)) for it in tables for row in it.get("values", [])]
