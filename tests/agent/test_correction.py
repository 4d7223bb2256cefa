"""The one mechanism of learning on the device, on rows whose truth is known."""

import json

import numpy as np
import pytest

from sunahead_agent.engine.correction import Correction, Recipe
from sunahead_agent.engine.energy import day_energies
from sunahead_agent.engine.figures import moved, or_nothing
from sunahead_agent.times import DAY, HOUR, QUARTER, parse_time
from tests.weather import BARN

HALF, FULL_SUN = np.full((1, 1), 0.5), np.ones((1, 1))


def teach(correction, rows, error_of, first=0, seed=0):
    """Two random terms, `a` and `b`, every quarter hour. The error has noise of its own."""
    for row, (a, b, noise) in enumerate(np.random.default_rng(seed).normal(0, 0.2, (rows, 3)), first):
        proposal = correction.propose(HALF, {"a": a, "b": b})
        correction.learn(row * QUARTER, proposal, HALF + error_of(a, b) + noise / 2, FULL_SUN)
    return correction


def test_one_row_gives_the_ridge_solution():
    correction = Correction(Recipe(penalty=3, first_weights={"a": 0.1}), groups=1)
    correction.learn(0, correction.propose(HALF, {"a": 2.0}), HALF + 0.4, FULL_SUN / 2)
    # (2 x 0.4 x 0.25 + 3 x 0.1) / (4 x 0.25 + 3)
    assert correction.propose(HALF, {"a": 1.0}).change.item() == pytest.approx(0.125)


def test_nothing_moves_until_trust_is_earned():
    fresh = Correction(Recipe(penalty=1, first_weights={"a": 1}), groups=1)
    assert fresh.propose(HALF, {"a": 0.3}).after.item() == 0.5
    taught = teach(fresh, 400, lambda a, b: 0.5 * a)
    assert taught.weights("a", "b", "unknown") == pytest.approx([0.5, 0, 0], abs=0.08)
    assert taught.error_ratio == pytest.approx(0.72, abs=0.06)


def test_terms_that_say_nothing_cost_next_to_nothing():
    assert teach(Correction(Recipe(penalty=0.01), 1), 400, lambda a, b: 0).error_ratio < 1.005


def test_an_input_that_turns_bad_loses_its_trust_within_a_day():
    correction = teach(Correction(Recipe(penalty=1), 1), 1500, lambda a, b: 0.5 * a)
    assert correction.trust > 0.9
    assert teach(correction, 96, lambda a, b: -0.5 * a, first=1500).trust < 0.1


def test_a_change_is_bounded_and_an_absent_term_counts_as_zero():
    correction = Correction(Recipe(1, other_first_weight=1, first_trust=1, largest_change=0.2), 1)
    assert correction.propose(HALF, {"a": 9.0}).after.item() == pytest.approx(0.7)
    assert correction.propose(HALF, {"a": 0.1, "b": np.nan}).after.item() == pytest.approx(0.6)


@pytest.mark.parametrize(("pace", "kept"), [(QUARTER, 96), (DAY, 32)])
def test_terms_that_come_and_go_leave_a_bounded_state_and_the_lasting_weight(pace, kept):
    correction = Correction(Recipe(penalty=0.01, first_trust=1), 1)
    for row in range(150):
        proposal = correction.propose(HALF, {f"stranger{row}": 0.0, "a": 0.2})
        correction.learn(row * pace, proposal, HALF + 0.1, FULL_SUN)
    assert len(correction.state()["terms"]) == kept
    assert correction.weights("a") == pytest.approx([0.5], abs=0.01)


def test_a_saved_correction_goes_on_to_the_last_digit():
    first, second = teach(Correction(Recipe(1), 1), 50, lambda a, b: a - b), Correction(Recipe(1), 1)
    second.restore(json.loads(json.dumps(first.state())))
    one, other = (teach(each, 20, lambda a, b: a, first=50).weights("a", "b") for each in (first, second))
    assert one == other != [0, 0]


def test_a_moved_band_stays_between_darkness_and_clear_sky():
    figures, clear = np.array([[600.0, 200, 650, 1000]] * 3 + [[0.0] * 4]), np.array([1000.0] * 3 + [0])
    same, bright, dull, night = moved(figures, clear, np.array([600.0, 980, 100, 0]))
    assert same == pytest.approx(figures[0])
    assert bright[0] == pytest.approx(980) and 600 < bright[1] < bright[2] < bright[3] < 1150
    assert dull[0] == pytest.approx(100) and 0 <= dull[1] < dull[2] < dull[3] < 700
    assert not night.any()


def test_output_that_may_be_nothing_has_the_quantiles_of_the_mixture():
    sure, even, hardly, never = or_nothing(
        np.tile([500.0, 100, 500, 900], (4, 1)), np.array([1, 0.5, 0.05, 0])
    )
    assert sure == pytest.approx([500, 100, 500, 900])
    assert even == pytest.approx([250, 0, 0, 800])  # p90 of all is p80 of the half that has output
    assert hardly == pytest.approx([25, 0, 0, 0]) and not never.any()


@pytest.mark.parametrize(("day", "hours"), [("2024-06-01", 24), ("2024-03-30", 23), ("2024-10-26", 25)])
def test_energy_goes_by_the_local_day_and_its_band_is_no_sum_of_quantiles(day, hours):
    issued = int(parse_time(f"{day}T17:30:00", BARN.zone))
    today, tomorrow = day_energies(np.tile([100.0, 50, 100, 150], (48, 1)), issued, BARN.zone)
    assert (today.start, today.end, today.figures[0]) == (issued, issued + 6.5 * HOUR, 650)
    assert (tomorrow.start, tomorrow.end) == (today.end, today.end + hours * HOUR)
    mean, low, middle, high = tomorrow.figures
    assert mean == middle == 100 * hours
    # Between hours that err all alike, and hours that err each by itself.
    assert 1.5 * 50 * hours**0.5 < mean - low == pytest.approx(high - mean) and mean - low < 0.8 * 50 * hours
