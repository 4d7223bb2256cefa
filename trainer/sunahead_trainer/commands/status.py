"""`sunahead status` shows what the broker remembers of a site."""

import argparse
import json

from sunahead_agent.errors import RunError
from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.remote.client import connect
from sunahead_trainer.remote.options import add_login, remote_settings
from sunahead_trainer.remote.status import describe, site_status


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_login(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def run(options: argparse.Namespace) -> int:
    settings = remote_settings(options.site, options)
    with connect(settings) as client:
        status = site_status(client, settings.site.id)
    print(json.dumps(status, indent=2) if options.json else describe(status))
    if not client.status and not client.health:
        raise RunError(f"nothing is known of {settings.site.id}. {client.why_silent()}")
    # A program that asks for JSON reads `online` there.
    return int(client.status == "offline" and not options.json)
