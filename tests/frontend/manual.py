"""Read docs/reference/operators.md."""

from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs/reference/operators.md").read_text(encoding="utf-8")


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]
