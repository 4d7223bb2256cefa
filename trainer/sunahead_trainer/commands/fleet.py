"""`sunahead fleet` trains, pushes to or shows a folder of sites."""

import argparse
import functools
import json
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import get_args

from sunahead_trainer.commands.arguments import instant
from sunahead_trainer.fleet.overview import statuses, table
from sunahead_trainer.fleet.rollout import IN_USE, Rollout
from sunahead_trainer.fleet.sites import Outcome, each, find_sites, named, twins
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.remote.archive import model_folder, pack
from sunahead_trainer.remote.keys import read_key
from sunahead_trainer.remote.options import add_login, add_signing, count, remote_settings


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    train = actions.add_parser("train", help="train each site whose history or settings have changed")
    push = actions.add_parser("push", help="push each site's model, to canaries first")
    status = actions.add_parser("status", help="show who is online, on which model, with what skill")
    for action, work in ((train, _train), (push, _push), (status, _status)):
        action.add_argument(
            "folder",
            type=Path,
            metavar="FOLDER",
            help="has a folder for each site, with site.toml and history*",
        )
        action.add_argument("--only", nargs="+", metavar="NAME", help="these site folders alone")
        action.set_defaults(work=work)

    train.add_argument("--method", choices=METHODS, default="default")
    train.add_argument("--effort", choices=get_args(Effort), default="normal", help="the search budget")
    train.add_argument("--until", type=instant, metavar="TIME", help="the last row to learn from")
    train.add_argument("--jobs", type=count, metavar="N", help="sites at once; default: one for each core")
    train.add_argument("--dask", metavar="ADDRESS", help="train on this Dask scheduler's workers")
    train.add_argument("--force", action="store_true", help="train even the sites that are up to date")

    add_signing(push)
    canaries = push.add_mutually_exclusive_group()
    canaries.add_argument("--canaries", type=count, default=1, metavar="N", help="how many; default: 1")
    canaries.add_argument("--canary", nargs="+", default=[], metavar="NAME", help="the canaries' folders")
    push.add_argument(
        "--model", type=model_folder, metavar="DIR", help="one model for all, such as `starter`"
    )
    push.add_argument("--leave", action="store_true", help="leave the push waiting for offline sites")
    push.add_argument("--force", action="store_true", help="push even a model that a site has rolled back")

    add_login(status)
    status.add_argument("--json", action="store_true", help="print JSON in place of the table")


def run(options: argparse.Namespace) -> int:
    return options.work(options, find_sites(options.folder, options.only))


def _train(options: argparse.Namespace, sites: list[Path]) -> int:
    # The other actions need none of the libraries that these load.
    from sunahead_trainer.fleet.job import TrainingOptions
    from sunahead_trainer.fleet.training import train_site
    from sunahead_trainer.fleet.workers import cluster, local

    recipe = TrainingOptions(options.method, options.effort, options.until)
    with cluster(options.dask, options.jobs) if options.dask else local(options.jobs) as workers:
        outcomes = each(sites, lambda site: train_site(site, recipe, workers, options.force), workers.at_once)
        return _report(outcomes, sites, ("trained", "skipped"))


def _push(options: argparse.Namespace, sites: list[Path]) -> int:
    rollout = Rollout(
        key=read_key(options.key),
        settings=functools.partial(remote_settings, options=options),
        patience=options.timeout,
        shared=pack(options.model) if options.model else None,
        leave=options.leave,
        force=options.force,
        faults=twins(sites),
    )
    return _report(rollout.run(sites, options.canaries, named(sites, options.canary)), sites, IN_USE)


def _status(options: argparse.Namespace, sites: list[Path]) -> int:
    found = statuses(sites, functools.partial(remote_settings, options=options))
    print(json.dumps(found, indent=2) if options.json else table(found))
    return int(any(status["status"] == "error" for status in found))


def _report(outcomes: Iterable[Outcome], sites: Sequence[Path], good: Collection[str]) -> int:
    width, states = max(len(site.name) for site in sites), Counter[str]()
    for outcome in outcomes:
        print(f"{outcome.site:<{width}}  {outcome.state:<7}  {outcome.detail}", flush=True)
        states[outcome.state] += 1
    print(", ".join(f"{number} {state}" for state, number in states.most_common()))
    return int(any(state not in good for state in states))
