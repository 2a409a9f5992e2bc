"""Runs each command in the page of models that draws a picture, and keeps a small copy of it."""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

from opdyn._cli.main import main

DOCS = Path(__file__).parents[1]
COMMAND = r"^opdyn (run --update (\w+) .* --plot \2\.png)$"

for arguments, name in re.findall(COMMAND, (DOCS / "models.md").read_text(), re.MULTILINE):
    if sys.argv[1:] and name not in sys.argv[1:]:
        continue
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if status := main(shlex.split(arguments)):
            sys.exit(status)
        picture = Image.open(f"{name}.png").convert("RGB")
    picture.thumbnail((640, 400))
    picture.quantize(64).save(DOCS / f"figures/models/{name}.png", optimize=True)
