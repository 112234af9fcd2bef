"""Every module and top-level name of the release is still there, by its former path."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import allmend_node
from allmend_node._moved import MOVED

LINES = (Path(__file__).parents[1] / "fixtures" / "format-1-names.txt").read_text().splitlines()
RELEASED = {module: names for module, *names in map(str.split, LINES)}


def test_every_released_name_imports_in_both_spellings():
    missing = []
    for path, names in RELEASED.items():
        scope = {}
        exec(f"import {path}; dotted = {path}", scope)
        package, _, last = path.rpartition(".")
        if package:
            exec(f"from {package} import {last} as taken", scope)
            assert scope["taken"] is scope["dotted"], path
        missing += [f"{path}.{name}" for name in names if not hasattr(scope["dotted"], name)]
    assert missing == []


def test_a_former_module_is_the_present_one():
    for former, present in MOVED.items():
        module = import_module(f"allmend_node.{present}")
        if not hasattr(module, "__path__"):
            assert import_module(f"allmend_node.{former}") is module


def test_no_former_path_hides_a_file():
    root = Path(allmend_node.__file__).parent
    paths = [root.joinpath(*former.split(".")) for former in MOVED]
    assert [path for path in paths if path.with_suffix(".py").exists() or (path / "__init__.py").exists()] == []


def test_a_pickle_that_names_a_former_path_loads():
    assert pickle.loads(b"callmend_node.files.options\nReadOptions\n.").__name__ == "ReadOptions"


def test_former_paths_serve_data_files_in_a_fresh_process():
    code = "import importlib.resources as r; print((r.files('allmend_node.cabinet') / 'node.toml.in').read_text())"
    assert "[meter]" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
