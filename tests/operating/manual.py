"""Runs the commands of a page of the manual as they stand there, each in the folder that plays its host."""

import json
import os
import re
import shlex
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from string import Template

from allmend_node.common.processes import end_with_parent, stop_all
from tests.operating.rig import PASSPHRASE
from tests.support.cli import ALLMEND, allmend

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / f"{name}.md").read_text() for name in ("operating", "validators", "limits"))


def commands(page):
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).replace("\\\n", "")
    return [" ".join(line.partition("|")[0].split()) for line in blocks.splitlines() if line.startswith("allmend ")]


class Manual:
    def __init__(self, places, page=PAGE):
        """`places` maps the page's hosts and paths to the test's own."""
        self.places = places
        self.variables = {}
        self.commands = commands(page)
        self.unused = set(self.commands)
        self.environment = os.environ | {"ALLMEND_PASSPHRASE": PASSPHRASE, "ALLMEND_NEW_PASSPHRASE": PASSPHRASE}

    def run(self, host, start, *more, expect=0):
        """Returns the command's JSON, and keeps its stderr."""
        done = self.run_plain(host, start, *more, "--json", expect=expect)
        self.err = done.stderr
        return json.loads(done.stdout)

    def run_plain(self, host, start, *more, expect=0):
        return allmend(*self.words(host, start), *more, expect=expect, cwd=host, env=self.environment)

    @contextmanager
    def running(self, host):
        with (host / "log").open("ab") as log:
            command = [*ALLMEND, *self.words(host, "validator run")]
            process = subprocess.Popen(command, cwd=host, stdout=log, stderr=log, preexec_fn=end_with_parent)
        try:
            yield process
        finally:
            stop_all([process])
        assert process.returncode == 0, (host / "log").read_text()

    def words(self, host, start):
        found = {command for command in self.commands if f"{command} ".startswith(f"allmend {start} ")}
        (command,) = found & {f"allmend {start}"} or found
        self.unused.discard(command)
        for example, own in self.places.items():
            command = command.replace(example, str(own))
        words = shlex.split(Template(command).substitute(self.variables))[1:]
        return [str(match) for word in words for match in (sorted(host.glob(word)) if "*" in word else [word])]


def wait_until(condition, what, timeout=180):
    give_up = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < give_up, f"waited in vain for {what}"
        time.sleep(0.1)
    return value
