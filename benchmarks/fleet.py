"""A fleet at work: a push to many real agents on one broker, and training time by the number of sites.

    python -m benchmarks.fleet push DATA [--sites 50]
    python -m benchmarks.fleet train DATA [--days 60] [--effort normal]

The sites take their places and histories from the folders in DATA, in turn.
"""

import argparse
import contextlib
import itertools
import json
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.rig import mosquitto_command, sunahead, write_site
from sunahead_agent.settings.file import load_settings
from sunahead_trainer.embedded_broker import free_port, running
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.tidy import write_tidy

SIZES = (2, 5, 10, 20)


def lay_out(fleet: Path, data: Path, sites: int, days: int, port: int = 1883) -> list[Path]:
    """Returns the site files. Each history is the first `days` from a source's 30th day on."""
    sources = sorted(path.parent for path in data.glob("*/history.csv.gz"))
    site_files = []
    for number, source in zip(range(sites), itertools.cycle(sources)):
        settings, folder = load_settings(source / "site.toml"), fleet / f"site-{number:02}"
        folder.mkdir(parents=True)
        rest = "[mqtt]", f"port = {port}", "[updates]", 'public_keys = ["../fleet.pub"]'
        write_site(folder, replace(settings.site, id=folder.name), *rest)
        table = read_history([source / "history.csv.gz"], settings)
        first = table.index[0] + pd.Timedelta(days=30)
        write_tidy(table[first : first + pd.Timedelta(days=days)], folder / "history.csv")
        site_files.append(folder / "site.toml")
    return site_files


def timed(*arguments: object) -> tuple[float, str]:
    """Runs `sunahead` as its own process. Returns the seconds, and its last line."""
    begun = time.monotonic()
    said = sunahead(*arguments)
    return time.monotonic() - begun, said.splitlines()[-1]


def statuses(fleet: Path) -> list[dict[str, object]]:
    return json.loads(sunahead("fleet", "status", fleet, "--json"))


def push(fleet: Path, options: argparse.Namespace) -> None:
    port = free_port()
    site_files = lay_out(fleet, options.data, options.sites, 10, port)
    timed("keygen", "--out", fleet / "fleet")
    timed("fleet", "train", fleet, "--effort", "quick")
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((fleet / "log").open("wb"))
        stack.enter_context(running(mosquitto_command(fleet, port), port, log))
        agents = [
            stack.enter_context(
                running([sys.executable, "-m", "sunahead_agent", "run", "--site", str(path)], log=log)
            )
            for path in site_files
        ]
        while not all(status["online"] for status in statuses(fleet)):
            if any(agent.poll() is not None for agent in agents):
                raise SystemExit((fleet / "log").read_text())
            time.sleep(2)
        signing = "--key", fleet / "fleet.key", "--timeout", 60
        runs = {
            "One site": ("push", fleet, *signing, "--only", "site-00"),
            "All sites": ("push", fleet, *signing, "--force"),
            "The rerun": ("push", fleet, *signing),
        }
        for label, arguments in runs.items():
            seconds, summary = timed("fleet", *arguments)
            print(f"{label}: {summary} in {seconds:.1f} s")
            if label == "One site":
                timed("rollback", "--site", site_files[0], *signing)
        wanted = [json.loads((path.parent / "model/manifest.json").read_bytes())["id"] for path in site_files]
        right = sum(status["model"] == model for status, model in zip(statuses(fleet), wanted, strict=True))
        print(f"{right} of {len(agents)} agents report their own new model")
        print(f"Status: {timed('fleet', 'status', fleet)[0]:.1f} s")


def train(fleet: Path, options: argparse.Namespace) -> None:
    names = [path.parent.name for path in lay_out(fleet, options.data, max(SIZES), options.days)]
    print("| Sites | Seconds | For each site | Against 2 sites |\n|---|---|---|---|")
    times = []
    for size in SIZES:
        seconds, _ = timed(
            "fleet", "train", fleet, "--force", "--effort", options.effort, "--only", *names[:size]
        )
        times.append(seconds)
        print(f"| {size} | {seconds:.1f} | {seconds / size:.1f} | {seconds / times[0]:.1f} |", flush=True)
    seconds, summary = timed("fleet", "train", fleet, "--effort", options.effort)
    print(f"\nThe rerun: {summary} in {seconds:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("push", "train"))
    parser.add_argument("data", type=Path)
    parser.add_argument("--sites", type=int, default=50, help="agents to push to")
    parser.add_argument("--days", type=int, default=60, help="of history, in the timed training")
    parser.add_argument("--effort", default="normal")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (push if options.part == "push" else train)(Path(folder), options)
    print(f"Load average at the end: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
