"""The default method and the starter on every case, through the `sunahead` command and the outside scorer.

    python -m benchmarks.accuracy DATA SCORER [--page docs/accuracy.md]

The scorer needs lightgbm. With --page, the tables replace those between that page's two markers.
"""

import argparse
import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import joblib

from benchmarks.cases import Case, read_cases
from benchmarks.markdown import table
from benchmarks.rig import sunahead, write_site
from sunahead_trainer.history.tidy import write_tidy
from sunahead_trainer.progress import progress

_MARKERS = "<!-- tables -->", "<!-- end of tables -->"


class Result(NamedTuple):
    sensors: list[str]
    tuned: dict[str, Any]
    starter: dict[str, Any]
    """The scorer's verdicts."""

    def ratio(self, ours: str = "product", theirs: str = "lightgbm") -> float:
        return self.tuned["hour"][ours] / self.tuned["hour"][theirs]

    @property
    def starter_ratio(self) -> float:
        return self.starter["hour"]["product"] / self.starter["hour"]["cliper"]


def measure(case: Case, scorer: Path) -> Result:
    history, split = case.table(), case.split.isoformat()
    with tempfile.TemporaryDirectory() as temporary:
        tidy, model, forecasts = (Path(temporary, name) for name in ("tidy.csv", "model", "forecasts.csv"))
        write_tidy(history, tidy)
        given = tidy, "--site", write_site(Path(temporary), case.settings().site)
        sunahead("train", *given, "--out", model, "--until", split)
        scores = []
        for choice in (["--model", model], []):
            sunahead("backtest", *given, *choice, "--from", split, "--forecasts", forecasts)
            scores.append(case.score(scorer, forecasts))
    result = Result(list(history.columns), *scores)
    print(json.dumps({"case": case.name, **result._asdict()}), file=sys.stderr, flush=True)
    return result


def pooled(results: Mapping[str, Result], suffix: str, name: str) -> float:
    firsts = [result.tuned["first"] for case, result in results.items() if case.endswith(suffix)]
    return (sum(each[name] ** 2 * each["rows"] for each in firsts) / sum(e["rows"] for e in firsts)) ** 0.5


def summary(results: Mapping[str, Result]) -> list[dict[str, str]]:
    def spread(measure: Callable[[Result], float], form: str = ".3f") -> str:
        values = [measure(result) for result in results.values()]
        return f"median {statistics.median(values):{form}}, {min(values):{form}} to {max(values):{form}}"

    rows = {
        f"First slot's RMSE, the `{suffix}` cases pooled": (
            f"{pooled(results, suffix, 'product'):.2f} W/m2; LightGBM "
            f"{pooled(results, suffix, 'lightgbm'):.2f}, CLIPER {pooled(results, suffix, 'cliper'):.2f}"
        )
        for suffix in ("-ghi-only", "-with-dni")
        if any(case.endswith(suffix) for case in results)
    }
    rows |= {
        "Hour's RMSE over LightGBM's": spread(Result.ratio),
        "Hour's RMSE over smart persistence's": spread(lambda each: each.ratio(theirs="persistence")),
        "Pinball loss over LightGBM's": spread(lambda each: each.ratio("pinball", "lightgbm_pinball")),
        "Share between p10 and p90": spread(lambda each: each.tuned["hour"]["p10_p90_coverage"], ".1%"),
        "Starter alone: hour's RMSE over CLIPER's": spread(lambda each: each.starter_ratio),
    }
    return [{"Measure": measure, "Result": result} for measure, result in rows.items()]


def row(name: str, result: Result) -> dict[str, str]:
    def error(value: float) -> str:
        return f"{value:.1f}" if value < 10_000 else f"{value / 1000:,.0f}k"

    hour = result.tuned["hour"]
    return {
        "Case": name,
        "Sensors": ", ".join(result.sensors) if len(result.sensors) < 4 else f"{len(result.sensors)} sensors",
        "First slot": error(result.tuned["first"]["product"]),
        "Hour": error(hour["product"]),
        "LightGBM": error(hour["lightgbm"]),
        "CLIPER": error(hour["cliper"]),
        "Persistence": error(hour["persistence"]),
        "Over LightGBM": f"{result.ratio():.3f}",
        "Pinball over LightGBM": f"{result.ratio('pinball', 'lightgbm_pinball'):.3f}",
        "In the band": f"{hour['p10_p90_coverage']:.1%}",
        "Starter": error(result.starter["hour"]["product"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scorer", type=Path)
    parser.add_argument("--cases", nargs="+", help="default: all")
    parser.add_argument("--page", type=Path)
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    cases = read_cases(options.data)
    names = options.cases or list(cases)
    with ThreadPoolExecutor(options.jobs) as pool:
        found = pool.map(lambda name: measure(cases[name], options.scorer), names)
        results = dict(zip(names, progress(found, "Cases", len(names)), strict=True))
    tables = f"{table(summary(results))}\n\n{table([row(*each) for each in results.items()])}"
    print(tables)
    if options.page:
        text = options.page.read_text()
        before, after = text[: text.index(_MARKERS[0])], text[text.index(_MARKERS[1]) :]
        options.page.write_text(f"{before}{_MARKERS[0]}\n{tables}\n{after}")


if __name__ == "__main__":
    main()
