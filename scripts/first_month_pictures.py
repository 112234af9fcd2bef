"""Retake the pictures of docs/first-month.md, by running the browser test that walks through it.

Run it from the repository's root: python -m scripts.first_month_pictures
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageChops

DOCS = Path(__file__).parents[1] / "docs"
# In pixels of a screenshot: the page's empty sides, and the footer.
_SIDE, _FOOTER, _MARGIN = 64, 80, 16
_WIDTH, _COLOURS = 760, 48
# Below this, a page shows nothing that its step is about.
_HEIGHTS = {"start": 865, "prices": 635, "members": 575, "coverage": 780, "preview": 570, "link": 940}


def shrunk(screenshot: Image.Image, most: int | None) -> Image.Image:
    page = screenshot.convert("RGB").crop((_SIDE, 0, screenshot.width - _SIDE, most or screenshot.height - _FOOTER))
    background = Image.new("RGB", page.size, page.getpixel((0, page.height - 1)))
    *_, bottom = ImageChops.difference(page, background).getbbox() or (page.height,)
    page = page.crop((0, 0, page.width, min(bottom + _MARGIN, page.height)))
    small = page.resize((_WIDTH, page.height * _WIDTH // page.width), Image.Resampling.LANCZOS)
    return small.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)


def main() -> int:
    names = re.findall(r"\(images/first-month/([\w-]+)\.png\)", (DOCS / "first-month.md").read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        test = [sys.executable, "-m", "pytest", "-q", "tests/portal/test_first_month.py"]
        if failed := subprocess.run(test, env=os.environ | {"ALLMEND_SCREENSHOTS": folder}, check=False).returncode:
            return failed
        (pictures := DOCS / "images" / "first-month").mkdir(exist_ok=True)
        for name in names:
            with Image.open(Path(folder, f"office-{name}-1200.png")) as screenshot:
                shrunk(screenshot, _HEIGHTS.get(name)).save(pictures / f"{name}.png", optimize=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
