"""`sunahead push` sends a model to a site."""

import argparse

from tqdm import tqdm

from sunahead_agent.errors import RunError
from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.remote.archive import model_folder, pack
from sunahead_trainer.remote.client import Silent, connect
from sunahead_trainer.remote.commands import leave, push
from sunahead_trainer.remote.keys import read_key
from sunahead_trainer.remote.options import add_signing, remote_settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=model_folder, metavar="DIR", help="a model folder, or `starter`")
    add_site(parser)
    add_signing(parser)
    parser.add_argument(
        "--leave", action="store_true", help="if the site is offline, leave the push waiting on the broker"
    )


def run(options: argparse.Namespace) -> int:
    settings, key, archive = (
        remote_settings(options.site, options),
        read_key(options.key),
        pack(options.model),
    )
    site, total = settings.site.id, len(archive.pieces)
    with connect(settings, options.timeout) as client:
        if not options.leave or client.status == "online":
            try:
                with tqdm(desc="Push", total=total, unit="piece", leave=False, delay=2) as bar:
                    said = push(client, key, archive, lambda left: bar.update(total - left - bar.n))
                print(f"{site}: {said}")
                return 0
            except Silent as silence:
                if not options.leave:
                    raise Silent(f"{silence} With --leave, the push waits for the site.") from None
        raise RunError(f"{site}: {leave(client, key, archive)}. `sunahead status` will show how it went.")
