"""How the time and memory of `sunahead convert` grow, up to ten years of one-minute rows, and past its limit.

python -m benchmarks.convert
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.markdown import print_table
from benchmarks.rig import write_site
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.parsers.files import MOST_BYTES
from sunahead_trainer.history.table import seconds

SITE = Site("barn", 48.14, 11.58, 520, "Europe/Berlin")
YEARS = (1, 3, 10)


def write_export(path: Path, years: int) -> int:
    """Write one-minute rows as a German logger does, and return their number.

    The file has local stamps with the day first, semicolons, decimal commas and kW.
    """
    times = pd.date_range("2014-01-01", periods=years * 525_600, freq="min", tz="UTC")
    sky = reference(SITE, seconds(times) - 30)
    cloud = np.random.default_rng(0).uniform(0.3, 1, len(times))
    local = pa.array(times.tz_convert(SITE.timezone).tz_localize(None))
    columns = {"Zeit": pc.strftime(local, "%d.%m.%Y %H:%M")}
    for name, values in (("Leistung [kW]", sky.plane * cloud / 200), ("Globalstrahlung", sky.ghi * cloud)):
        columns[name] = pc.replace_substring(pa.array(values.round(2)).cast(pa.string()), ".", ",")
    options = pyarrow.csv.WriteOptions(delimiter=";", quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), path, options)
    return len(times)


def convert(path: Path, status: int) -> tuple[float, float]:
    """Convert the file, and return the seconds and the peak MB that it took.

    A small process starts the command, since Linux counts a parent's peak into its child's.
    """
    site, out = write_site(path.parent, SITE), path.with_name("tidy.csv")
    command = [sys.executable, "-m", "sunahead_trainer", "convert", path, "--site", site, "--out", out]
    script = (
        "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:], stdout=sys.stderr); "
        "print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    begun = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", script, *map(str, command)], capture_output=True)
    code, kilobytes = map(int, done.stdout.split())
    if code != status or (status and b"too large" not in done.stderr):
        raise SystemExit(done.stderr.decode())
    return time.perf_counter() - begun, kilobytes / 1024


def main() -> None:
    rows = []

    def add(label: str, path: Path, count: int | None) -> None:
        took, peak = convert(path, 0 if count else 2)
        figures = {"File, MB": f"{path.stat().st_size / 1e6:.0f}", "Seconds": f"{took:.1f}"}
        rows.append(
            {"Input": label, "Rows": f"{count:,}" if count else "", **figures, "Peak MB": f"{peak:.0f}"}
        )

    with tempfile.TemporaryDirectory() as folder:
        export, packed = Path(folder, "export.csv"), Path(folder, "export.csv.gz")
        for years in YEARS:
            add(f"{years} year{'s' * (years > 1)}", export, write_export(export, years))
        packed.write_bytes(gzip.compress(b"01.01.2014 00:00;0;0\n" * 500_000) * 1000)
        add("10 GB in a gzip file: refused", packed, None)
        os.truncate(export, MOST_BYTES + 1)
        add("Just over the limit: refused", export, None)
    print_table("sunahead convert", rows)


if __name__ == "__main__":
    main()
