"""Lives that each have their own q and their own cost, of either sign, against enumeration."""

import numpy as np
import pytest
from books import policy
from hypothesis import given
from hypothesis import strategies as st
from oracles import PaperMatrices, enumerate_lives, fund_quantiles, mixture_scr
from scipy import signal, stats

from xlpim.risk.exact import deaths
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import expected_shortfall, scr
from xlpim.risk.simulation.deaths import DeathSampler

PROMISED = 5e-4


def assert_exact(costs, q, counts=1, within=PROMISED):
    values, chances = enumerate_lives(costs, q, counts)
    exact = exact_cdr(LivesAtRisk.of(costs, q, counts), None, 0.995)
    assert exact.accuracy.within_tolerance
    expected = mixture_scr(values, chances, np.ones(1))
    assert scr(exact.distribution, 0.995) == pytest.approx(expected, rel=within)
    shortfall = expected + chances @ np.maximum(-expected - values, 0) / 0.005
    assert expected_shortfall(exact.distribution, 0.995) == pytest.approx(shortfall, rel=PROMISED)
    assert exact.moments.variance == pytest.approx(chances @ values**2, rel=1e-9)
    assert exact.moments.third == pytest.approx(chances @ values**3, rel=1e-6)


def test_a_negative_cost_counts():
    """The loss is 990 if the first dies, and 400·0.5 more if the second does not."""
    exact = exact_cdr(LivesAtRisk.of([1000, -400], [0.01, 0.5]), None, 0.999)
    assert scr(exact.distribution, 0.999) == pytest.approx(990 + 200, rel=1e-12)


@given(
    seed=st.integers(0, 10**6),
    spread=st.sampled_from([0.01, 0.5, 2, 4]),
    negative=st.sampled_from([0, 0.3, 0.7, 1]),
    logits=st.sampled_from([(-9, -3), (-5, 0), (-6, 6), (-1, 1)]),
)
def test_any_seventeen_lives(seed, spread, negative, logits):
    generator = np.random.default_rng(seed)
    signs = np.where(generator.random(17) < negative, -1, 1)
    q = 1 / (1 + np.exp(-generator.uniform(*logits, 17)))
    assert_exact(signs * generator.lognormal(11, spread, 17), q)


@pytest.mark.parametrize("huge", [-1e13, -3e7, 3e7, 1e13])
@pytest.mark.parametrize("q", [(0.002, 0.3, 0.001), (0.9, 0.01, 0.02), (0.4, 0.45, 0.999)])
def test_one_huge_cost_among_small_ones_of_both_signs(huge, q):
    assert_exact([1000 * np.pi, -10_000 * np.e, huge], q, [3000, 2000, 1])


def test_round_costs_of_both_signs_need_no_approximation():
    assert_exact([25_000, -100_000, -25_000], [0.01, 0.03, 0.6], [900, 400, 30], within=1e-12)


def test_lives_that_cannot_surprise_are_left_out():
    assert_exact([500.5, 0, 1e9, -1e9, -70.25], [0.1, 0.3, 0, 1, 0.2], [200, 5, 3, 3, 300])


def test_five_thousand_lives_that_all_differ():
    """With whole costs, the distribution can be built up one life at a time."""
    generator = np.random.default_rng(4)
    costs, q = generator.integers(-300, 400, 5000), np.geomspace(1e-4, 0.7, 5000)
    masses, lowest = np.ones(1), 0
    for group in np.split(np.arange(5000), 100):
        own = np.ones(1)
        for cost, chance in zip(costs[group], q[group], strict=True):
            alive, dead = (np.pad(own, pad) for pad in ((0, abs(cost)), (abs(cost), 0)))
            own = (
                (1 - chance) * alive + chance * dead
                if cost > 0
                else chance * alive + (1 - chance) * dead
            )
        masses, lowest = signal.fftconvolve(masses, own), lowest + costs[group].clip(max=0).sum()
    expected = lowest + np.searchsorted(np.cumsum(masses), 0.995) - q @ costs
    for scale in (1, np.pi):  # on the costs' own grid, and off any grid
        exact = exact_cdr(LivesAtRisk.of(scale * costs, q), None, 0.995)
        assert exact.accuracy.within_tolerance
        assert scr(exact.distribution, 0.995) == pytest.approx(scale * expected, rel=PROMISED)


def test_costs_of_both_signs_times_a_sum_at_risk_that_follows_the_fund(monkeypatch):
    monkeypatch.setattr(deaths, "MOST_ENUMERATED", 1)
    generator, held = np.random.default_rng(2), policy("endowment", "equity_linked", q=0.03)
    costs, q = generator.normal(0, 1e5, 12), generator.uniform(0.001, 0.8, 12)
    factors = PaperMatrices(held).sum_at_risk(fund_quantiles(0.06, 0.3, 40_000))
    exact = exact_cdr(LivesAtRisk.of(costs, q), held.sum_at_risk(), 0.995)
    expected = mixture_scr(*enumerate_lives(costs, q), factors)
    assert scr(exact.distribution, 0.995) == pytest.approx(expected, rel=PROMISED)


@pytest.mark.parametrize(
    "life",
    [(np.nan, 0.1, 1), (np.inf, 0.1, 1), (1, -0.1, 1), (1, 1.1, 1), (1, 0.1, -1), (1, 0.1, 0.5)],
)
def test_a_life_that_makes_no_sense_is_refused(life):
    with pytest.raises(ValueError, match="finite cost"):
        LivesAtRisk.of(*life)


def test_each_life_is_drawn_at_its_own_q():
    """Costs of 1, -2 and 4 show who died."""
    costs, q = np.array([1, -2, 4]), np.array([0.02, 0.9, 0.4])
    surprise = DeathSampler(LivesAtRisk.of(costs, q)).draw(np.random.default_rng(1), 1_000_000)
    values, chances = enumerate_lives(costs, q)
    drawn = np.bincount(np.searchsorted(values, surprise - 0.5), minlength=8)
    assert stats.chisquare(drawn, 1e6 * chances).pvalue > 1e-3
