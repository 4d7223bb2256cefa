"""What each flag of a forecast means, in words for the person who looks at it."""

NO_SCALE = "no_scale"
"""The flag of a forecast whose zeros stand for "unknown"."""

VARIABLE_NAMES = {
    "power": "power",
    "ghi": "global irradiance",
    "dni": "direct irradiance",
    "dhi": "diffuse irradiance",
    "poa_global": "irradiance on the panels",
    "temp_air": "air temperature",
    "relative_humidity": "humidity",
    "wind_speed": "wind speed",
    "wind_direction": "wind direction",
    "pressure": "air pressure",
    "curtailed": "curtailment",
    "battery_soc": "battery charge",
    "grid_power": "grid power",
    "power_limit": "power limit",
    "relative_limit": "relative power limit",
}

MEANINGS = {
    "missing:{}": "No reading of {} has arrived yet.",
    "stale:{}": "No usable reading of {} has come for a while.",
    "impossible:{}": "The last reading of {} was impossible, and was left out.",
    "negative:{}": "The last reading of {} was well below zero in daylight, and was left out.",
    "stuck:{}": "The sensor for {} keeps repeating one value, so it is not believed.",
    "curtailed": "The array is being held back. The forecast is of what it could give.",
    "estimated:{}": "Part of the recent {} is an estimate: the array was held back, "
    "or an inverter was not heard.",
    "zero_by_day": "The array gives next to nothing by day. It may be switched off, tripped or under snow.",
    "off_scale": "Output is far above what the array has given before. Has its unit or its size changed?",
    "looks_limited": "Output seems to follow the home's load, so the forecast may be too low.",
    "looks_like_battery": "The power reading seems to take in a battery, and not the panels alone.",
    "looks_like_counter": "The power reading only rises, like an energy counter.",
    "warming_up": "Readings have only just begun, so the band is wide.",
    "snow": "The array gives next to nothing in good light and cold air. It is probably under snow.",
    "no_output": "The array gives next to nothing in good light. Check the inverter.",
    "persistence": "The model is not in use: the forecast assumes that the sky stays as it was last seen.",
    "climatology": "The model is not in use: the forecast assumes a usual sky.",
    "model_error": "The model failed. The agent's log says why.",
    "error": "Something failed in making this forecast. The agent's log says what.",
    "learning": "The array's size and shape are still being learned, which takes a few days.",
    NO_SCALE: "There is no forecast yet, since nothing tells the array's size. "
    "It begins with the first power reading in daylight, or once `capacity_w` is set.",
    "weather": "The outlook draws on a weather forecast.",
    "weather:stale": "The weather forecast is more than a day old.",
    "weather:missing": "The last weather forecast has run out, so the outlook does without.",
    "weather:forecast": "The model was given the day's weather forecast.",
    "weather:trailing_day": "For a day with no weather forecast, the last 24 hours stand in.",
    "clock:jumped": "The clock has just jumped.",
    "clock:behind": "The clock is earlier than the last stored reading. Check that it is set.",
    "clock:unsynchronised": "Nothing vouches for the clock. Switch on NTP, or fit a real-time clock.",
    "clock:against_light": "There is light while the clock says night. Check the clock and the longitude.",
    "clock:future_stamp": "A reading was stamped in the future. Check the sensor's clock and time zone.",
    "clock:old_stamp": "Readings are arriving with stamps more than a day old.",
}
"""By flag. `{}` stands for a variable."""


def explain(flag: str) -> str:
    """Return a flag's meaning in whole sentences. A flag that is not in the table is merely named."""
    kind, _, variable = flag.partition(":")
    meaning = MEANINGS.get(flag) or MEANINGS.get(kind + ":{}")
    if meaning is None:
        return f'The forecast is flagged "{flag}".'
    return meaning.format(VARIABLE_NAMES.get(variable, variable))
