"""What the benchmarks that run real processes share. The counts come from Linux's /proc."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from sunahead_agent.settings.site import Site


def sunahead(*arguments: object) -> str:
    """Run the command as its own process, and return its standard output."""
    command = [sys.executable, "-m", "sunahead_trainer", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout


def write_site(folder: Path, site: Site, *more: str) -> Path:
    """Write a site file into `folder`. `more` are further lines of TOML."""
    values = [f"{key} = {json.dumps(value)}" for key, value in vars(site).items() if value is not None]
    path = folder / "site.toml"
    path.write_text("\n".join(["[site]", *values, *more, ""]))
    return path


def mosquitto_command(folder: Path, port: int) -> list[str]:
    """Return the command that starts a private broker on loopback."""
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        raise SystemExit("This benchmark needs Mosquitto. On Debian or Ubuntu: apt install mosquitto")
    path = folder / "mosquitto.conf"
    path.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type error\nset_tcp_nodelay true\n"
    )
    return [program, "-c", str(path)]


def processor_seconds(process: int) -> float:
    """Return the processor time that a process has used, over all its threads."""
    threads = Path(f"/proc/{process}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


class Memory(NamedTuple):
    """A process's resident memory, in units of 2**20 bytes."""

    now: float
    peak: float
    private: float
    """The part of `now` that no file backs, which the kernel therefore cannot reclaim."""


def memory_of(process: int) -> Memory:
    fields = dict(line.split(":") for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return Memory(*(int(fields[name].split()[0]) / 1024 for name in ("VmRSS", "VmHWM", "RssAnon")))


def bytes_written(process: int) -> int:
    """Return the bytes that a process has written to files. What it sends on sockets is not counted."""
    counts = dict(line.split(": ") for line in Path(f"/proc/{process}/io").read_text().splitlines())
    return int(counts["wchar"])
