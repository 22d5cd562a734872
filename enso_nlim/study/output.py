"""Figures and tables as files, written atomically."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.files import atomic


def save_figure(figure: Any, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=150, metadata={"Software": None})


def _inert(cell: Any) -> Any:
    """A spreadsheet must not run a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def _markdown_cell(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.4f}" if 0.01 <= abs(cell) < 100 else f"{cell:.4g}"
    return re.sub(r"([\\|<>&*_`$]|(?<=\])\()", r"\\\1", " ".join(str(cell).split()))


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(_markdown_cell, row))} |\n" for row in rows)


def save_csv(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as temporary:
        table.map(_inert).to_csv(temporary, index=False, float_format="%.6g", encoding="utf-8")


def save_table(table: pd.DataFrame, stem: Path, caption: str) -> None:
    """Write a CSV file for programs, and a Markdown file, with the caption, for readers."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    save_csv(table, stem.with_suffix(".csv"))
    with atomic(stem.with_suffix(".md")) as temporary:
        temporary.write_text(f"{_markdown_cell(caption)}\n\n{markdown(table)}", encoding="utf-8")
