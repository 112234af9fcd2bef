import ast
import subprocess
import sys
from pathlib import Path

import pytest

import allmend


def test_importing_it_loads_nothing_else():
    code = "import sys, allmend; print(*(name for name in sys.modules if name.startswith('allmend')))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["allmend"]


def test_type_checkers_scripts_and_the_manual_see_the_same_names():
    typed = next(node for node in ast.parse(Path(allmend.__file__).read_text()).body if isinstance(node, ast.If)).body
    homes = {alias.asname: node.module for node in typed for alias in node.names}
    assert homes == {name: getattr(allmend, name).__module__ for name in dir(allmend)}
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    assert [name for name in homes if f"`{name}`" not in page and f"`{name}(" not in page] == []
    with pytest.raises(AttributeError, match="bil"):
        allmend.bil  # noqa: B018
