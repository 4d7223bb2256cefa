"""`sunahead pull` fetches a site's stored readings as a tidy file."""

import argparse
import logging
from pathlib import Path

from tqdm import tqdm

from sunahead_agent.errors import InputError, RunError
from sunahead_agent.observations.site_state import LAST_INSTANT
from sunahead_agent.observations.weather import USEFUL_LEAD
from sunahead_agent.times import HOUR, format_time
from sunahead_trainer.commands.arguments import add_site, instant, prepare_output
from sunahead_trainer.history.tidy import write_tidy
from sunahead_trainer.history.weather_file import write_weather
from sunahead_trainer.remote.client import as_table, connect, printable
from sunahead_trainer.remote.keys import read_key
from sunahead_trainer.remote.options import add_signing, remote_settings
from sunahead_trainer.remote.readings import pull
from sunahead_trainer.remote.weather import pull_weather

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_signing(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="the tidy file to write")
    parser.add_argument(
        "--weather", type=Path, metavar="CSV", help="also write the kept weather forecasts here"
    )
    parser.add_argument("--from", dest="start", type=instant, metavar="TIME", help="the first row to fetch")
    parser.add_argument("--until", type=instant, metavar="TIME", help="the last row to fetch")


def run(options: argparse.Namespace) -> int:
    settings, key = remote_settings(options.site, options), read_key(options.key)
    start = int(options.start.timestamp()) if options.start else 0
    end = int(options.until.timestamp()) if options.until else LAST_INSTANT
    if start > end:
        raise InputError("--from comes after --until. Swap them.")
    prepare_output(options.out, [options.site, options.key])
    prepare_output(options.weather, [options.site, options.key])
    if options.weather and options.weather.resolve() == options.out.resolve():
        raise InputError(f"{options.out}: is named by --out and by --weather. Give each its own file.")
    with (
        connect(settings, options.timeout) as client,
        tqdm(desc="Pull", unit="page", leave=False, delay=2) as bar,
    ):
        # An hour more, so that --until cuts no coarse reading short.
        table = pull(client, key, start, end + HOUR, bar.update)[: options.until]
        first_issue = start - int(USEFUL_LEAD)
        forecasts = pull_weather(client, key, first_issue, end, bar.update) if options.weather else []
    if fault := as_table(client.health.get("store")).get("error"):
        log.warning("The site's store has a fault (%s), so readings may be missing.", printable(fault))
    if table.empty:
        remedy = "Widen --from and --until." if options.start or options.until else "Check its sensors."
        raise RunError(
            f"{settings.site.id} has stored no readings to fetch, so nothing was written. {remedy}"
        )
    write_tidy(table, options.out)
    first, last = (format_time(time.timestamp()) for time in table.index[[0, -1]])
    print(f"Wrote {len(table)} rows of {', '.join(table.columns)}, {first} to {last}, to {options.out}")
    if forecasts:
        write_weather(forecasts, options.weather)
        print(f"Wrote {len(forecasts)} weather forecasts to {options.weather}")
    elif options.weather:
        log.warning("%s has kept no weather forecast of this time, so none was written.", settings.site.id)
    elif client.health.get("weather"):
        print("The site keeps weather forecasts too. Add --weather FILE to fetch them.")
    return 0
