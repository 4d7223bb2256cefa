import pytest

from sunahead_agent.units import to_standard, units_of
from sunahead_agent.variables import VARIABLES


@pytest.mark.parametrize(
    ("variable", "unit", "value", "standard"),
    [
        ("power", "mW", 2500, 2.5),
        ("power", "MW", 2.5, 2.5e6),
        ("power", " KW", 2.5, 2500),
        ("power", "Watts", 7, 7),
        ("ghi", "W/m²", 600, 600),
        ("ghi", "W m⁻²", 600, 600),
        ("dni", "kw/m^2", 0.8, 800),
        ("ghi", "Lux", 63000, 500),
        ("temp_air", "°F", 212, 100),
        ("temp_air", "ºC", 20, 20),
        ("temp_air", "℃", 20, 20),
        ("temp_air", "deg F", -40, -40),
        ("temp_air", "K", 273.15, 0),
        ("relative_humidity", "% RH", 55, 55),
        ("wind_speed", "km/h", 36, 10),
        ("wind_speed", "MPH", 100, 44.704),
        ("wind_speed", "kn", 3600, 1852),
        ("wind_direction", "°", 270, 270),
        ("pressure", "inHg", 29.9213, 1013.25),
        ("pressure", "mmHg", 760, 1013.25),
        ("pressure", "Pa", 101325, 1013.25),
    ],
)
def test_conversions(variable, unit, value, standard):
    factor, offset = to_standard(variable, unit)
    assert value * factor + offset == pytest.approx(standard, rel=1e-5)


@pytest.mark.parametrize(("variable", "unit"), [("power", "mw"), ("power", "kWh"), ("ghi", "%"), ("ghi", "")])
def test_a_foreign_or_ambiguous_unit_is_refused_with_the_choices(variable, unit):
    with pytest.raises(LookupError, match="Use one of: W"):
        to_standard(variable, unit)


@pytest.mark.parametrize("variable", VARIABLES)
def test_the_standard_unit_and_every_listed_one_are_known(variable):
    assert to_standard(variable, VARIABLES[variable].unit) == (1, 0)
    assert len({to_standard(variable, unit) for unit in units_of(variable)}) == len(units_of(variable))
