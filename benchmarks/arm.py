"""Takes an agent on emulated ARM through a site's life, and compares it with this machine's agent.

deploy/try-arm prepares the folder and calls this. The readings lie in September 2044, past the end of
32-bit time. The agent forecasts with the starter, takes a push, is restarted, is pulled from and rolls back.
"""

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.rig import mosquitto_command
from sunahead_agent.errors import exit_status
from sunahead_agent.forecast import FIGURES
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import load_settings
from sunahead_trainer.demo.live import LiveAgent
from sunahead_trainer.demo.series import SITE_FILE, SPLIT, read_series
from sunahead_trainer.embedded_broker import free_port, running
from sunahead_trainer.remote.archive import pack
from sunahead_trainer.remote.client import connect
from sunahead_trainer.remote.commands import push, roll_back
from sunahead_trainer.remote.keys import write_pair
from sunahead_trainer.remote.readings import pull

CHECKOUT = Path(__file__).parents[1]
EXAMPLE = CHECKOUT / "exported_models" / "example" / "model"
TOLERANCE = 1e-5
"""Forecasts may differ by this share of the peak, which is float32's rounding through a few layers."""
_YEARS_AHEAD = 28
_PATIENCE = 120


class Life(NamedTuple):
    """What one agent gave."""

    forecasts: list[dict[str, Any]]
    pulled: pd.DataFrame
    errors: int


def emulated_python(work: Path, architecture: str) -> list[str]:
    """Return the command of a Python that runs this checkout's agent on a Pi 3's or a Pi 2's processor."""
    root = work / architecture
    # A host's OpenBLAS settings name x86 kernels, and compiling Python anew is slow under emulation.
    environment = [
        "env",
        "-u",
        "OPENBLAS_CORETYPE",
        "-u",
        "OPENBLAS_L2_SIZE",
        "-u",
        "PYTHONDONTWRITEBYTECODE",
    ]
    if architecture == "arm64":
        environment.append(f"PYTHONPATH={CHECKOUT}/agent:{work}/arm64-packages")
        return [
            *environment,
            "qemu-aarch64-static",
            "-cpu",
            "cortex-a53",
            "-L",
            str(root),
            f"{root}/usr/bin/python3.11",
            "-S",
        ]
    libraries = ":".join(f"{root}/usr/lib/arm-linux-gnueabihf/{name}" for name in ("blas", "lapack"))
    environment += [
        f"PYTHONPATH={CHECKOUT}/agent:{root}/usr/lib/python3/dist-packages",
        f"LD_LIBRARY_PATH={libraries}",
    ]
    return [
        *environment,
        "qemu-arm-static",
        "-cpu",
        "cortex-a7",
        "-L",
        str(root),
        f"{root}/usr/bin/python3.13",
        "-S",
    ]


def live(python: list[str], table: pd.DataFrame, log_path: Path) -> Life:
    parts = [table.iloc[rows] for rows in np.array_split(np.arange(len(table)), 4)]
    with tempfile.TemporaryDirectory() as name, log_path.open("wb") as log:
        folder, port = Path(name), free_port()
        key, site_file = write_pair(folder / "a.key", folder / "a.pub"), folder / "site.toml"
        more = f'[mqtt]\nport = {port}\n[agent]\nclock = "messages"\n[updates]\npublic_keys = ["a.pub"]\n'
        site_file.write_text(SITE_FILE + more)
        settings, forecasts = load_settings(site_file), {}
        topics = [settings.site.topic(name) for name in ("status", "forecast/power")]

        @contextlib.contextmanager
        def agent() -> Iterator[LiveAgent]:
            command = [*python, "-m", "sunahead_agent", "run", "--site", str(site_file)]
            with running(mosquitto_command(folder, port), port), Broker(settings.mqtt, topics) as broker:
                broker.wait_until_connected()
                with running(command, log=log) as process:
                    yield (started := LiveAgent(settings.site, broker, process, log_path))
                    forecasts.update(started.forecasts)

        with agent() as first, connect(settings, _PATIENCE) as client:
            first.send(parts[0])
            push(client, key, pack(EXAMPLE))
            first.send(parts[1])
        with agent() as second, connect(settings, _PATIENCE) as client:
            second.send(parts[2])
            roll_back(client, key)
            second.send(parts[3])
            pulled = pull(client, key)
            errors = client.health["errors"]
    return Life(list(forecasts.values()), pulled, errors)


def figures(forecasts: list[dict[str, Any]]) -> np.ndarray:
    return np.array(
        [[[part[name] for name in FIGURES] for part in (*f["slots"], f["hour"])] for f in forecasts]
    )


def labels(forecasts: list[dict[str, Any]]) -> list[list[Any]]:
    return [[f[key] for key in ("issued", "model", "cluster", "quality", "flags")] for f in forecasts]


def compare(work: Path, architecture: str, days: int) -> int:
    table = read_series()[SPLIT : SPLIT + pd.Timedelta(days=days)].clip(lower=0)
    table.index += pd.DateOffset(years=_YEARS_AHEAD)
    host = live([sys.executable], table, work / "host.log")
    arm = live(emulated_python(work, architecture), table, work / f"{architecture}.log")
    faults = {
        "an exception was logged": arm.errors,
        "the times, models, clusters or flags differ": labels(host.forecasts) != labels(arm.forecasts),
        "the pushed model was not used": len({forecast["model"] for forecast in arm.forecasts}) != 2,
        "a baseline stood in at the end": arm.forecasts[-1]["quality"] == "fallback",
        "the pulled readings are not those that were sent": not np.allclose(
            arm.pulled["power"].reindex(table.index), table["power"]
        ),
    }
    if found := [fault for fault, present in faults.items() if present]:
        print(f"{architecture}: {'; '.join(found)}. The agents' logs are in {work}.")
        return 1
    gap = np.abs(figures(host.forecasts) - figures(arm.forecasts)).max()
    share = gap / table["power"].max()
    print(
        f"{architecture}: {len(arm.forecasts)} forecasts in {table.index[0].year} with the same models, "
        f"clusters and flags, and every reading pulled back. The largest difference is {gap:.3f} W, "
        f"{share:.1e} of the peak, against a limit of {TOLERANCE:.0e}."
    )
    return int(share > TOLERANCE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder that deploy/try-arm filled")
    parser.add_argument("architecture", choices=("arm64", "armhf"))
    parser.add_argument("--days", type=int, default=3)
    options = parser.parse_args()
    return exit_status("try-arm", lambda: compare(options.work, options.architecture, options.days))


if __name__ == "__main__":
    sys.exit(main())
