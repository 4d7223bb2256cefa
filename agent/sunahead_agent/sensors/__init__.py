"""Turns what devices publish into readings. Nothing here does I/O.

`SensorReader` decodes each message and hands it to the `Device` of each [[sensors]] table that reads its
topic. The device picks out a sample: a value and its time. The variable's `Feed` makes readings of the
samples, by way of `SampleAndHold` if they are sent on change, or `PeriodicSum` if they come from several
devices. Where those are inverters, `InverterSum` judges each one before they are added up.
"""
