#!/bin/sh
# Puts the compiler and anvil from node_modules where Brownie looks for them. Run from the repository's root.
set -eu

version=$(node -p 'require("solc/package.json").version')
mkdir -p .tools/solc
# Brownie asks for the version before every call, and loading the compiler takes a second.
node contracts/tools/solc.js --version >.tools/solc/version
cat >".tools/solc/solc-v$version" <<'WRAPPER'
#!/bin/sh
root=$(dirname "$0")/../..
[ "$1" = --version ] && exec cat "$root/.tools/solc/version"
PATH="$PATH:$root/.venv/bin" exec node "$root/contracts/tools/solc.js" "$@"
WRAPPER
chmod +x ".tools/solc/solc-v$version"
ln -sf "solc-v$version" .tools/solc/solc
# Every Python in .venv then finds it, so that plain `brownie` and py-solc-x download nothing.
.venv/bin/python - <<'PYTHON'
import sysconfig
from pathlib import Path

setting = f"import os; os.environ.setdefault('SOLCX_BINARY_PATH', {str(Path('.tools/solc').absolute())!r})\n"
Path(sysconfig.get_path("purelib"), "allmend-solc.pth").write_text(setting)
PYTHON

platform=$(node -p 'process.platform + "-" + process.arch.replace("x64", "amd64")')
ln -sf "../../node_modules/@foundry-rs/anvil-$platform/bin/anvil" .venv/bin/anvil
.venv/bin/anvil --version >/dev/null
