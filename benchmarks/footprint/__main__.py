"""Measures the memory, the processor time and the delays of a real agent, beside a baseline.

    python -m benchmarks.footprint DATA [--only NAME ...] [--days N]

It needs Linux and Mosquitto, and an otherwise idle machine.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.cases import read_cases
from benchmarks.footprint import burst, costs, delays
from benchmarks.footprint.testbed import prepared

MEASURES = {
    measure.__name__: measure
    for measure in (
        costs.memory,
        costs.memory_with_everything,
        delays.latency,
        delays.start,
        costs.processor,
        burst.burst,
        costs.backtest,
        costs.training,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--case", default="hebei", help="one of power, at 15 minutes")
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--days", type=int, default=365, help="of readings, for the memory; over 30")
    options = parser.parse_args()
    case = read_cases(options.data)[options.case]
    with tempfile.TemporaryDirectory() as folder, prepared(case, Path(folder), options.days) as testbed:
        print("| Measure | Agent | Baseline |\n|---|---|---|")
        for name in options.only:
            for row in MEASURES[name](testbed):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
