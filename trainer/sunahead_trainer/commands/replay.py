"""`sunahead replay`: publish a history to the broker, as if its sensors and its weather were live."""

import argparse
import logging

from sunahead_agent.errors import InputError
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import load_settings
from sunahead_trainer.commands.arguments import add_history, add_weather, instant
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.weather_file import read_weather
from sunahead_trainer.publishing import publish_history

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument("--from", dest="start", type=instant, metavar="TIME", help="the first row to publish")
    parser.add_argument("--until", type=instant, metavar="TIME", help="the last row to publish")
    add_weather(parser, "each published at the time of its issue")
    parser.add_argument(
        "--speed", type=float, metavar="N", help="times real time; default: as fast as it is taken"
    )


def run(options: argparse.Namespace) -> int:
    settings = load_settings(options.site)
    if options.speed is not None and not options.speed > 0:
        raise InputError(
            f"--speed is {options.speed:g}. Give a number above zero, such as 60 for a minute a second."
        )
    table = read_history(options.files, settings)[options.start : options.until]
    if table.empty:
        raise InputError("no row lies between --from and --until. Widen them.")
    weather = read_weather(options.weather) if options.weather else []
    if settings.agent.clock != "messages":
        log.warning('An agent follows these stamps only with clock = "messages" under [agent].')
    site = settings.site
    with Broker(settings.mqtt, [site.topic(f"forecast/{site.targets[0]}")]) as broker:
        broker.wait_until_connected()
        publish_history(table, site, broker, options.speed, weather=weather)
    # Rows wait silently in a queue while the broker is away, so see that it is still there.
    with Broker(settings.mqtt, []) as broker:
        broker.wait_until_connected()
    print(f"Published {len(table)} rows to {site.topic('sensors')}")
    return 0
