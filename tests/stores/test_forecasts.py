"""Forecasts find the means that the sales were drawn from, and never look ahead."""

from datetime import date

import numpy as np
import pytest

from gym_mctsvar.envs.store.forecast import Forecaster
from gym_mctsvar.envs.store.records import Records, without_lead_in
from tests.stores.made import poisson


def records(sales, period="week", **more):
    return Records(without_lead_in(np.float32(sales)), date(2022, 1, 3), period, **more)


def forecast(sales, ahead=1, **more):
    past = records(sales, **more)
    signals, factors, _ = Forecaster.of(past, 3, past.periods + ahead).outlook(past, past.periods)
    return signals[:, 0, :1] * factors


def test_a_level_a_trend_and_a_change_are_followed():
    weeks = np.arange(60)
    means = np.array([20 + 0 * weeks, 20 + 2 * weeks, np.where(weeks < 45, 60, 15)])
    assert forecast(poisson(means))[:, 0] == pytest.approx([20, 140, 15], rel=0.2)


def test_periods_out_of_stock_do_not_lower_it():
    sales = poisson([30] * 4, 40).astype(float)
    sales[:, 28:38] = np.nan
    assert forecast(sales) == pytest.approx(30, rel=0.15)


def test_dead_new_and_intermittent_products():
    sales = poisson([7, 12, 0.1], 110)
    sales[0, -26:], sales[1, :-5] = 0, 0
    dead, new, slow = forecast(sales)[:, 0]
    assert dead < 0.05 and new == pytest.approx(12, rel=0.3) and 0.03 < slow < 0.25


def test_each_product_has_its_own_weekdays():
    week = np.array([[1, 1, 1, 1, 1, 3, 0]] * 5 + [[2, 2, 2, 2, 2, 0.5, 0]]) * 20.0
    assert forecast(poisson(np.tile(week, 20)), 7, period="day") == pytest.approx(
        week, rel=0.2, abs=0.1
    )


def test_a_shared_season_and_a_products_own():
    wave = np.sin(2 * np.pi * np.arange(190) / 52.18)
    means = 40 * np.exp(np.outer([0.6] * 7 + [-0.6], wave))
    ratios = forecast(poisson(means[:, :170]), 20) / means[:, 170:]
    assert np.abs(np.log(ratios[:7])).mean() < 0.12 and np.abs(np.log(ratios[7])).mean() < 0.3


def test_noise_is_not_taken_for_a_season():
    assert forecast(poisson([4] * 10, 160), 20).std(axis=1).max() < 0.3


def test_a_promotion_lifts_its_own_periods_only():
    promoted = np.tile(np.arange(52) % 7 == 2, (6, 1))
    means = np.where(promoted, 30.0, 10.0)
    assert forecast(poisson(means[:, :50]), 2, promotions=promoted) == pytest.approx(
        means[:, 50:], rel=0.25
    )


def test_trees_learn_what_smoothing_cannot_and_see_nothing_ahead():
    rng, means = np.random.default_rng(0), np.empty((90, 70))
    for row in means:  # Bursts that die down, after which smoothing stays too high.
        row[:] = 10 + np.convolve(rng.random(70) < 0.08, [60, 30])[:70]
    sales = poisson(means)
    fitted = Forecaster.of(records(sales[:, :55]), 3, 75)
    plain, other = Forecaster(fitted.seasons, 3), np.where(np.arange(70) < 62, sales, 0)
    ahead = sum(means[:, 55 + i : 67 + i] for i in range(3)) / 3
    levels = [each.outlook(records(sales), 55).signals[:, :12, 0] for each in (fitted, plain)]
    assert np.mean((levels[0] - ahead) ** 2) < 0.95 * np.mean((levels[1] - ahead) ** 2)
    changed = fitted.outlook(records(other), 55).signals[:, :12, 0]
    assert (changed == levels[0])[:, :8].all() and (changed != levels[0])[:, 8].any()
