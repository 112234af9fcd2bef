"""What the product imports, pyproject.toml names, and not only some other package that happens to need it."""

import re
import sys
import tomllib
from pathlib import Path

from allmend_node.common.console import EXTRA_OF_MODULE

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
IMPORT = re.compile(r"^ *(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)[\w.]* import )", re.MULTILINE)
PACKAGE_OF_MODULE = {
    "Crypto": "pycryptodome",
    "PIL": "pillow",
    "google": "protobuf",
    "nacl": "pynacl",
    "paho": "paho-mqtt",
    "serial": "pyserial",
    "solcx": "py-solc-x",
    "stdnum": "python-stdnum",
}


def test_each_imported_package_is_declared_where_its_absence_is_explained():
    sources = (path.read_text() for folder in ("chain", "apps", "node") for path in (ROOT / folder).rglob("*.py"))
    modules = {plain or named for text in sources for plain, named in IMPORT.findall(text)}
    outside = {module for module in modules - sys.stdlib_module_names if not module.startswith("allmend")}

    def is_declared(module):
        extra = EXTRA_OF_MODULE.get(module)
        listed = PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
        return PACKAGE_OF_MODULE.get(module, module.replace("_", "-")) in {
            re.match(r"[\w-]+", each)[0] for each in listed
        }

    assert {"fastapi", "web3"} <= outside
    assert [module for module in sorted(outside) if not is_declared(module)] == []
