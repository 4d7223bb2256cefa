"""Results as the docs show them."""

from collections.abc import Mapping, Sequence
from pathlib import Path


def table(rows: Sequence[Mapping[str, str]]) -> str:
    """Return a Markdown table, whose headings are the first row's keys."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def print_table(title: str, rows: Sequence[Mapping[str, str]]) -> None:
    print(f"\n{title}\n\n{table(rows)}", flush=True)


def show(title: str, rows: Sequence[Mapping[str, str]], page: Path | None) -> None:
    """Print a table that has rows, and write it between `<!-- TITLE -->` and `<!-- end -->` in `page`."""
    if not rows:
        return
    print_table(title, rows)
    if page:
        before, marker, rest = page.read_text().partition(f"<!-- {title} -->")
        _, end, after = rest.partition("<!-- end -->")
        if not end:
            raise SystemExit(f"{page} has no place for this table. Add <!-- {title} --> and <!-- end -->.")
        page.write_text(f"{before}{marker}\n{table(rows)}\n{end}{after}")


def error(value: float) -> str:
    """Return an error in W or W/m2. That of a large plant is given in thousands."""
    return f"{value:.1f}" if value < 10_000 else f"{value / 1000:,.0f}k"
