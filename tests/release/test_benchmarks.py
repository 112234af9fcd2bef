"""The benchmarks that are compared with the release also run on its packages."""

import pytest

from scripts.bench.__main__ import COMPARED, PARTS
from tests.support.release import ROOT, released_python


@pytest.mark.e2e
def test_they_import_only_what_the_release_has():
    modules = ", ".join(sorted({f"scripts.bench.{PARTS[name]}" for name in COMPARED}))
    code = f"import {modules}; print(scripts.bench.common.IS_RELEASE)"
    assert released_python("-c", code, cwd=ROOT).stdout == "True\n"
