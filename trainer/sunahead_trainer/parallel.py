"""Runs independent jobs on every core, or on whatever backend joblib has been given."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed

from sunahead_trainer.progress import progress

T = TypeVar("T")


def run_all(function: Callable[..., T], jobs: Sequence[Sequence[Any]], label: str | None = None) -> list[T]:
    """Return `function(*job)` for each job, in order. With a label, it shows progress."""
    parallel = Parallel(n_jobs=-1 if len(jobs) > 1 else 1, return_as="generator")
    results = parallel(delayed(function)(*job) for job in jobs)
    return list(progress(results, label, len(jobs)) if label else results)
