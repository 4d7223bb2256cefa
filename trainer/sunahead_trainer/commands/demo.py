"""`sunahead demo`: trains on a real series, runs the agent on it, and scores the forecasts."""

import argparse
import contextlib
import functools
import shlex
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.forecast import FIGURES
from sunahead_agent.model.folder import load_model
from sunahead_agent.settings.file import load_settings
from sunahead_agent.times import HOUR
from sunahead_trainer.demo.display import beside_measured, listing, save_plot
from sunahead_trainer.demo.live import forecast_live, live_agent
from sunahead_trainer.demo.series import CREDIT, SITE_FILE, SPLIT, UNSEEN_DAYS, read_series
from sunahead_trainer.embedded_broker import free_port
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import describe
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.history.tidy import write_tidy
from sunahead_trainer.report.page import Run, write_report
from sunahead_trainer.report.wording import counted, day
from sunahead_trainer.training import train

_WRITES = ("site.toml", "history.csv", "model", "agent.log", "forecast.png", "report.html")
_CLOSING = """
Skill is the share of a baseline's error that the forecast removes.

The plot:    {plot}
The report:  {report}

To do the same for your own site, with your inverter's export as history.csv:
{activate}
    sunahead init history.csv      # asks where the site is, and writes site.toml
    sunahead train history.csv --site site.toml --out model --until DATE
    sunahead backtest history.csv --site site.toml --model model --from DATE --report report.html
    sunahead-agent run --site site.toml --model model

Take a DATE some weeks before the history ends, so that the score comes from unseen days.
With no history yet, leave out --model: the starter model forecasts from the first day."""
_WATCHED_HOURS = 39, 12
"""How long before the last midnight the page's slow replay starts and stops: at 9:00, and the next noon."""
_SECONDS_A_READING = 2.5

say = functools.partial(print, flush=True)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("demo-output"), metavar="DIR", help="default: demo-output"
    )
    parser.add_argument(
        "--days", type=int, default=UNSEEN_DAYS, metavar="N", help=f"days to replay; default: {UNSEEN_DAYS}"
    )
    parser.add_argument("--stay", action="store_true", help="then show the agent's page, until Ctrl-C")


def run(options: argparse.Namespace) -> int:
    if not 1 <= options.days <= UNSEEN_DAYS:
        raise InputError(f"--days is {options.days}. Give a number from 1 to {UNSEEN_DAYS}.")
    _claim(options.out)
    site_file, history, model, log, plot, report = (options.out / name for name in _WRITES)
    for name in ("SIGTERM", "SIGHUP"):  # leave by an exception, which stops the broker and the agent
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))
    site_file.write_text(SITE_FILE)
    settings, table = load_settings(site_file), read_series()[: SPLIT + pd.Timedelta(days=options.days)]
    site, seen, unseen = settings.site, table[:SPLIT], table[table.index > SPLIT]
    write_tidy(table, history)

    say(f"The data: {CREDIT}.\n\n1. Training on {day(seen.index[0])} to {day(SPLIT)}.")
    say(f"   Wrote model {train(seen, settings, model)} to {model}")

    say("\n2. Starting a broker on this machine, and the agent as its own process.")
    say(f"   Sending it {counted(options.days, 'day')} that the model never saw, as live readings over MQTT.")
    hours = beside_measured(forecast_live(unseen, SITE_FILE, model, log), unseen["power"], site)
    say(f"\n3. {len(hours):,} forecasts came back. Some of the last, beside what then happened:\n")
    say(listing(hours))
    save_plot(hours, site, plot)

    backtest = run_backtest(unseen, site, load_model(model, site))
    offline = backtest.hours["power"]
    live = hours[list(FIGURES)].reindex(pd.to_datetime(offline.issued, unit="s", utc=True)).to_numpy()
    gap = np.abs(live - offline.figures[:, -1]).max()
    say(f"\n4. The score of those days, by a backtest whose forecasts are within {gap:.1f} W of these.\n")
    evaluations = evaluate(backtest, table)
    say(describe("power", evaluations["power"]))
    write_report(report, table, settings, [Run(backtest.model.id, backtest, evaluations)])
    say(_CLOSING.format(plot=plot, report=report.resolve().as_uri(), activate=_activation()))
    if options.stay:
        with contextlib.suppress(KeyboardInterrupt):
            _stay_on_the_page(unseen, model, log)
    else:
        say("To watch the demo's agent on its page: sunahead demo --stay")
    return 0


def _stay_on_the_page(table: pd.DataFrame, model: Path, log: Path) -> None:
    """Replay the days again with the page on, the last of them slowly enough to watch, and never return."""
    port = free_port()
    start, stop = (table.index[-1] - pd.Timedelta(hours=hours) for hours in _WATCHED_HOURS)
    with live_agent(f"{SITE_FILE}[page]\nport = {port}\n", model, log) as agent:
        start = max(start, table.index[0])
        agent.send(table[:start])
        say(f"\nThe agent's page is at http://127.0.0.1:{port}/ until you press Ctrl-C.")
        for time in table[start:stop].index[1:]:
            agent.send(table[time:time])
            if table["power"][time] > 0:  # the night goes by at once
                agent.idle(_SECONDS_A_READING)
        while True:
            agent.idle(HOUR)


def _claim(folder: Path) -> None:
    """Make the folder, and refuse one in which the demo would replace files that are not its own."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder with --out.")
    site_file, mark = folder / _WRITES[0], SITE_FILE.splitlines()[0].encode()
    clashes = [folder / name for name in _WRITES if (folder / name).exists()]
    if clashes and not (site_file.is_file() and site_file.read_bytes().startswith(mark)):
        raise InputError(f"{clashes[0]}: the demo would overwrite it. Give an empty folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)


def _activation() -> str:
    """`make demo` installs into an environment that the user's shell does not know yet."""
    script = Path(sys.executable).with_name("activate")
    if shutil.which("sunahead") or not script.exists():
        return ""
    return f"\n    . {shlex.quote(str(script))}"
