"""Compares the forecasts of the aarch64 agent, under qemu, with this machine's. deploy/try-arm calls it."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sunahead_agent.errors import exit_status
from sunahead_agent.forecast import FIGURES
from sunahead_agent.model.folder import STARTER
from sunahead_trainer.demo.live import forecast_live
from sunahead_trainer.demo.series import SITE_FILE, SPLIT, read_series

EXAMPLE = Path(__file__).parents[1] / "exported_models" / "example" / "model"
TOLERANCE = 1e-5
"""Of the peak: float32's rounding, through a few layers."""


def emulated_python(work: Path) -> list[str]:
    # A host's OpenBLAS settings name x86 kernels.
    environment = ["env", "-u", "OPENBLAS_CORETYPE", "-u", "OPENBLAS_L2_SIZE", f"PYTHONPATH={work}/packages"]
    qemu = ["qemu-aarch64-static", "-cpu", "cortex-a53", "-L", f"{work}/root"]
    return [*environment, *qemu, f"{work}/root/usr/bin/python3.11", "-S"]


def mosquitto(port: int) -> list[str]:
    """With no settings file it listens on loopback alone."""
    return ["mosquitto", "-p", str(port)]


def figures(forecasts: list[dict[str, Any]]) -> np.ndarray:
    return np.array(
        [[[part[name] for name in FIGURES] for part in (*f["slots"], f["hour"])] for f in forecasts]
    )


def labels(forecasts: list[dict[str, Any]]) -> list[list[Any]]:
    return [[f[key] for key in ("issued", "model", "cluster", "quality", "flags")] for f in forecasts]


def compare(work: Path, models: list[Path], days: int) -> int:
    table = read_series()[SPLIT : SPLIT + pd.Timedelta(days=days)]
    pythons = {"host": [sys.executable], "arm": emulated_python(work)}
    for name, python in pythons.items():
        script = f"import platform; print('{name}:', platform.machine(), platform.python_version())"
        subprocess.run([*python, "-c", script], check=True)
    agreed = []
    for model in models:
        host, arm = (
            forecast_live(table, SITE_FILE, model, work / f"{name}.log", python, mosquitto)
            for name, python in pythons.items()
        )
        if labels(host) != labels(arm) or any(forecast["quality"] == "fallback" for forecast in arm):
            print(f"{host[0]['model']}: the times, clusters or flags differ, or a baseline stood in")
            return 1
        gap = np.abs(figures(host) - figures(arm)).max()
        share = gap / table["power"].max()
        agreed.append(share <= TOLERANCE)
        print(
            f"{host[0]['model']}: {len(host)} forecasts with the same clusters and flags; the largest "
            f"difference is {gap:.3f} W, {share:.1e} of the peak, against a limit of {TOLERANCE:.0e}"
        )
    return 0 if all(agreed) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder that deploy/try-arm filled")
    parser.add_argument("--model", type=Path, help="for the example's site; default: its own and the starter")
    parser.add_argument("--days", type=int, default=3)
    options = parser.parse_args()
    models = [options.model] if options.model else [EXAMPLE, STARTER]
    return exit_status("try-arm", lambda: compare(options.work, models, options.days))


if __name__ == "__main__":
    sys.exit(main())
