"""Progress bars, on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Only work that lasts shows a bar, and a log file gets few lines of it."""
    terminal = sys.stderr.isatty()
    return tqdm(
        items, label, total, leave=False, delay=0.5 if terminal else 2, mininterval=0.1 if terminal else 10
    )
