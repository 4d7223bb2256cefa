"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import contextlib
import functools
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import joblib

from sunahead_agent.errors import InputError, RunError
from sunahead_trainer.fleet.job import Job, Trained, run_job

_DASK_WAIT = 20
"""A Dask scheduler, and then its first worker, each get this many seconds to show up."""


class Workers(NamedTuple):
    """A way to run jobs, and how many to run at once."""

    run: Callable[[Job], Trained]
    """Blocks, and may be called from several threads."""
    at_once: int


@contextlib.contextmanager
def local(jobs: int | None) -> Iterator[Workers]:
    """Each job has a process of its own, so one that is killed for its memory takes no other along."""
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver") if forks else multiprocessing.get_context("spawn")
    if forks:  # the libraries then load once
        context.set_forkserver_preload([__name__, "sunahead_trainer.methods.default.fit"])

    def run(job: Job) -> Trained:
        with ProcessPoolExecutor(1, context, _hide_progress) as pool:
            try:
                return pool.submit(run_job, job).result()
            except BrokenProcessPool:
                raise RunError("its process was killed, perhaps for memory. Try fewer --jobs.") from None

    yield Workers(run, jobs or joblib.cpu_count())


def _hide_progress() -> None:
    sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115


@contextlib.contextmanager
def cluster(address: str, jobs: int | None) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'Dask is not installed. Run in Sunahead\'s source folder: pip install ".[trainer,dask]"'
        ) from None
    try:
        client = Client(address, timeout=_DASK_WAIT, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is no Dask address ({error}). Write it as tcp://HOST:8786.") from None
    except OSError:
        raise RunError(
            f"no Dask scheduler answers at {address}. Check the address, and that it runs."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_DASK_WAIT)
        except TimeoutError:
            raise RunError(
                f"the scheduler at {address} has no worker. Start some: dask worker {address}"
            ) from None
        # Twice the threads keeps every worker fed, without the whole fleet's history in memory.
        at_once = jobs or 2 * sum(client.nthreads().values())
        yield Workers(lambda job: _submit(client, job), at_once)


def _submit(client: Any, job: Job) -> Trained:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # each history is sent once, and used once
        # Bound in, since Dask would search an argument's strings for the names of its own tasks.
        future = client.submit(functools.partial(run_job, job), key=f"train-{job.settings.site.id}-{uuid4()}")
    return future.result()
