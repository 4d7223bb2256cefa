"""`sunahead keygen` makes the key pair with which commands are signed."""

import argparse
import json
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_trainer.remote.keys import write_pair


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="NAME", help="writes NAME.key and NAME.pub")


def run(options: argparse.Namespace) -> int:
    name = options.out.removesuffix(".key")
    if Path(f"{name}.key").name.removesuffix(".key") in ("", ".", ".."):
        raise InputError(f"--out is {options.out!r}, which names no file. Give a name, such as fleet.")
    private, public = Path(f"{name}.key"), Path(f"{name}.pub")
    key = write_pair(private, public)
    print(f"Wrote key {key.fingerprint} to {private} and {public}")
    print(
        f"Keep {private.name} secret. Copy {public.name} to each site, beside its site file, and add there:"
    )
    print(f"\n[updates]\npublic_keys = [{json.dumps(public.name, ensure_ascii=False)}]")
    return 0
