import argparse

from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.desk.commands import roll_back, withdraw
from sunahead_trainer.desk.keys import read_key
from sunahead_trainer.desk.link import connect
from sunahead_trainer.desk.options import add_signing, desk_settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_signing(parser)
    parser.add_argument(
        "--waiting", action="store_true", help="withdraw a push that waits on the broker, and do no more"
    )


def run(options: argparse.Namespace) -> int:
    settings, key = desk_settings(options.site, options), read_key(options.key)
    with connect(settings, options.timeout) as link:
        print(f"{settings.site.id}: {withdraw(link) if options.waiting else roll_back(link, key)}")
    return 0
