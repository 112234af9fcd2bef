import subprocess
import sys

ALLMEND = [sys.executable, "-m", "allmend_node"]


def allmend(*arguments, expect=0, timeout=900, **options):
    """Run the real command, and check its exit code."""
    done = subprocess.run([*ALLMEND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == expect, done.stderr + done.stdout
    assert "Traceback" not in done.stderr, done.stderr
    return done
