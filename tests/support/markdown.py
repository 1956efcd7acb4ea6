"""The project's Markdown files."""

import os
from pathlib import Path

from support.paths import ROOT

# Folders of what is built or installed, whose Markdown files are not ours.
_GENERATED = {"target", "node_modules", "dist"}


def markdown_pages():
    pages = []
    for folder, subfolders, files in os.walk(ROOT):
        subfolders[:] = [
            name
            for name in subfolders
            if name not in _GENERATED and (name == ".github" or not name.startswith("."))
        ]
        pages += [Path(folder, name) for name in files if name.endswith(".md")]
    return sorted(pages)
