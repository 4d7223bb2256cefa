import argparse

from tqdm import tqdm

from sunahead_agent.errors import RunError
from sunahead_trainer.commands.arguments import add_site
from sunahead_trainer.desk.commands import leave, push
from sunahead_trainer.desk.keys import read_key
from sunahead_trainer.desk.link import Silent, connect
from sunahead_trainer.desk.options import add_signing, desk_settings
from sunahead_trainer.desk.parcel import model_folder, pack


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=model_folder, metavar="DIR", help="a model folder, or `starter`")
    add_site(parser)
    add_signing(parser)
    parser.add_argument(
        "--leave", action="store_true", help="if the site is offline, leave the push waiting on the broker"
    )


def run(options: argparse.Namespace) -> int:
    settings, key, parcel = desk_settings(options.site, options), read_key(options.key), pack(options.model)
    site, total = settings.site.id, len(parcel.pieces)
    with connect(settings, options.timeout) as link:
        if not options.leave or link.status == "online":
            try:
                with tqdm(desc="Push", total=total, unit="piece", leave=False, delay=2) as bar:
                    said = push(link, key, parcel, lambda left: bar.update(total - left - bar.n))
                print(f"{site}: {said}")
                return 0
            except Silent as silence:
                if not options.leave:
                    raise Silent(f"{silence} With --leave, the push waits for the site.") from None
        raise RunError(f"{site}: {leave(link, key, parcel)}. `sunahead status` will show how it went.")
