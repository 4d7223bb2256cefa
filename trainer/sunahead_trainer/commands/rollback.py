"""`sunahead rollback` returns a site to its previous model."""

import argparse

from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.remote.client import connect
from sunahead_trainer.remote.commands import roll_back, withdraw
from sunahead_trainer.remote.keys import read_key
from sunahead_trainer.remote.options import add_signing, remote_settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_signing(parser)
    parser.add_argument(
        "--waiting", action="store_true", help="withdraw a push that waits on the broker, and do no more"
    )


def run(options: argparse.Namespace) -> int:
    settings, key = remote_settings(options.site, options), read_key(options.key)
    with connect(settings, options.timeout) as client:
        print(f"{settings.site.id}: {withdraw(client) if options.waiting else roll_back(client, key)}")
    return 0
