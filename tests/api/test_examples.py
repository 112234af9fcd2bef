"""Runs the examples of docs/python.md as a user would: each as a script of its own."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_the_page_has_no_example_that_is_not_run():
    assert len(blocks("python")) == len(blocks("text")) == 3


@pytest.mark.e2e
@pytest.mark.parametrize("number", range(3), ids=["bill", "devnet", "simulate"])
def test_an_example_prints_what_the_page_says(number, tmp_path):
    (tmp_path / "readings.csv").write_text(blocks("csv")[0])
    (tmp_path / "example.py").write_text(blocks("python")[number])
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert (done.returncode, done.stdout) == (0, blocks("text")[number]), done.stderr
