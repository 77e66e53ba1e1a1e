"""Imports point one way: down the table of docs/layout.md."""

import ast
import re
from pathlib import Path

import multiscan

PACKAGE = Path(multiscan.__file__).parent


def test_imports_point_down():
    page = (Path(__file__).parent.parent / "docs/layout.md").read_text("utf-8")
    rows = re.findall(
        r"^\| (`.*?) \|", page.split("## The package")[1].split("##")[0], re.MULTILINE
    )
    depth = {name: row for row, names in enumerate(rows) for name in re.findall(r"`(\w+)", names)}
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if home.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("multiscan."):
                assert depth[node.module.split(".")[1]] >= depth[home], (path, node.module)
