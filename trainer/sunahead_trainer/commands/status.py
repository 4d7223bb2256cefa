import argparse
import json

from sunahead_agent.errors import RunError
from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.desk.link import connect
from sunahead_trainer.desk.options import add_login, desk_settings
from sunahead_trainer.desk.status import describe, site_status


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_login(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def run(options: argparse.Namespace) -> int:
    settings = desk_settings(options.site, options)
    with connect(settings) as link:
        status = site_status(link, settings.site.id)
    print(json.dumps(status, indent=2) if options.json else describe(status))
    if not link.status and not link.health:
        raise RunError(f"nothing is known of {settings.site.id}. {link.why_silent()}")
    return 0
