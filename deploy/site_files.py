"""For install.sh: checks that a site file will work in the service, and prints the files to copy with it.

usage: site_files.py SITE_FILE STATE_FOLDER
"""

import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path

from sunahead_agent.errors import InputError, exit_status
from sunahead_agent.settings.file import load_settings

HIDDEN = ("/home", "/root", "/tmp")
"""The unit hides these from the agent."""


def paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from paths_in(item)
    elif dataclasses.is_dataclass(value):
        yield from paths_in(tuple(vars(value).values()))


def main(site_file: Path, state: Path) -> int:
    settings, folder = load_settings(site_file), site_file.absolute().parent
    state_dir = settings.agent.state_dir
    if not any(state_dir.is_relative_to(allowed) for allowed in (folder / "state", state)):
        raise InputError(
            f"{site_file}: the service can write to {state} only. Take `state_dir` out of [agent]."
        )
    for path in paths_in(settings):
        if path == state_dir:
            continue
        if not path.is_file():
            raise InputError(f"{site_file}: names {path}, which is no file. Put it there, or mend the path.")
        if path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts:
            print(path.relative_to(folder))
        elif path.is_relative_to(folder) or any(path.is_relative_to(hidden) for hidden in HIDDEN):
            raise InputError(
                f"{site_file}: the service could not reach {path}. Put it beside the site file, "
                "and give its name alone."
            )
    return 0


if __name__ == "__main__":
    sys.exit(exit_status("install.sh", lambda: main(*map(Path, sys.argv[1:]))))
