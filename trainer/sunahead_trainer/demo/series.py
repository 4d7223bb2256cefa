"""The demo's site and its measured history. The starter model has seen none of these rows."""

import importlib.metadata

import pandas as pd

CREDIT = "NREL's SERF East array in Golden, Colorado, from the public PVDAQ database, as pvanalytics ships it"
SPLIT = pd.Timestamp("2016-09-15T07:00:00Z")
"""Midnight in the site's standard time. Training ends here."""
UNSEEN_DAYS = 28
"""The whole days that the series has after `SPLIT`."""

SITE_FILE = """\
# Written by `sunahead demo`, which writes it again at each run. Edit a copy.
[site]
id = "serf-east"
latitude = 39.742
longitude = -105.1727
altitude = 1800
timezone = "America/Denver"
targets = ["power"]
tilt = 45
azimuth = 158
"""


def read_series() -> pd.DataFrame:
    """Return AC power as a tidy table, at 15 minutes from July to October 2016."""
    package = importlib.metadata.distribution("pvanalytics")  # importing it would take seconds
    source = pd.read_csv(package.locate_file("pvanalytics/data/serf_east_15min_ac_power.csv"))
    times = pd.DatetimeIndex(pd.to_datetime(source["measured_on"], utc=True), name="time")
    return pd.DataFrame({"power": source["ac_power"].to_numpy().round(1)}, times)
