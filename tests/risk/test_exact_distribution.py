"""The idiosyncratic distribution without simulation, against exhaustive enumeration."""

import numpy as np
import pytest
from books import policy
from hypothesis import given
from hypothesis import strategies as st
from oracles import PaperMatrices, enumerate_surprise, fund_quantiles, mixture_scr
from scipy import integrate, stats

from xlpim.model.policies import Lives
from xlpim.risk.exact import cohort as idiosyncratic
from xlpim.risk.exact import deaths
from xlpim.risk.exact.cohort import closed_form_moments, exact_cdr
from xlpim.risk.figures import qis2, skewness_approximation
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import Moments, expected_shortfall, scr

PROMISED = 5e-4
DOZEN = np.random.default_rng(12).lognormal(11, 1, 12)
# In the last year η is 1 for term cover and -1 for a pure endowment.
COVER = policy("term", elapsed=9).sum_at_risk()
SURVIVAL = policy("pure_endowment", elapsed=9).sum_at_risk()
BY_SIGN = {1: COVER, -1: SURVIVAL}


@pytest.fixture(params=["enumerated", "by FFT"])
def either_way(request, monkeypatch):
    if request.param == "by FFT":
        monkeypatch.setattr(deaths, "MOST_ENUMERATED", 1)


def capital(sums, q, sum_at_risk, counts=1, confidence=0.995):
    result = exact_cdr(LivesAtRisk.of(sums, q, counts), sum_at_risk, confidence)
    assert result.accuracy.within_tolerance
    return scr(result.distribution, confidence)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("q", "sign", "expected"),
    [
        (0.01, 1, 990),
        (0.002, 1, -2),  # death is beyond the 0.5% point, so that point is a profit
        (0.005, 1, -5),  # F(c) must pass 0.5%, not just reach it
        (0.01, -1, 10),
        (0.99, 1, 10),
        (0.99, -1, 990),
    ],
)
def test_one_life(q, sign, expected):
    assert capital([1000], q, BY_SIGN[sign]) == pytest.approx(expected, rel=1e-12)


def test_one_life_with_a_lognormal_benefit():
    """The loss is (1-q)·s·U on death, so P(U > u) = 0.5% / q."""
    fund = stats.lognorm(0.3, scale=1.06 * np.exp(-0.045))
    result = exact_cdr(
        LivesAtRisk.of([1000], 0.02), policy("term", "unit_linked", elapsed=9).sum_at_risk(), 0.995
    )
    assert scr(result.distribution, 0.995) == pytest.approx(980 * fund.isf(0.25), rel=1e-5)
    tail_mean = fund.expect(lb=fund.isf(0.25), conditional=True)
    assert expected_shortfall(result.distribution, 0.995) == pytest.approx(
        980 * tail_mean, rel=1e-5
    )


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("q", [1e-14, 1e-6, 0.003, 0.1, 0.25, 0.26, 0.5, 0.7, 0.997, 1 - 1e-9])
def test_a_dozen_lives(q, sign):
    values, chances = enumerate_surprise(DOZEN, q)
    result = exact_cdr(LivesAtRisk.of(DOZEN, q), BY_SIGN[sign], 0.995)
    assert result.accuracy.within_tolerance
    expected = mixture_scr(values, chances, np.array([sign * 1.0]))
    assert scr(result.distribution, 0.995) == pytest.approx(expected, rel=PROMISED)
    shortfall = expected + chances @ np.maximum(-expected - sign * values, 0) / 0.005
    assert expected_shortfall(result.distribution, 0.995) == pytest.approx(
        shortfall, rel=PROMISED, abs=1e-9
    )
    assert result.moments.variance == pytest.approx(chances @ values**2, rel=1e-6)


LINKED = {
    "changes sign": policy("endowment", "equity_linked", q=0.03),
    "annual premiums": policy("endowment", "equity_linked", "annual", q=0.03, premium_rate=0.1),
    "last year, with a point mass": policy("term", "equity_linked", elapsed=9, q=0.03),
    "annuity": policy("annuity", "equity_linked", q=0.03),
    "unit-linked": policy("term", "unit_linked", "annual", q=0.03, premium_rate=0.04),
}


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("name", LINKED)
def test_a_dozen_lives_over_the_fund(name):
    held = LINKED[name]
    etas = PaperMatrices(held).sum_at_risk(fund_quantiles(0.06, 0.3, 40_000))
    assert (etas.min() < 0 < etas.max()) == (name == "changes sign")
    values, chances = enumerate_surprise(DOZEN, 0.03)
    result = exact_cdr(LivesAtRisk.of(DOZEN, 0.03), held.sum_at_risk(), 0.995)
    assert result.accuracy.within_tolerance
    for confidence in (0.995, 0.5, 0.01):
        expected = mixture_scr(values, chances, etas, confidence)
        assert scr(result.distribution, confidence) == pytest.approx(expected, rel=PROMISED)


@pytest.mark.parametrize("name", LINKED)
def test_closed_form_moments_match_direct_integration(name):
    oracle = PaperMatrices(LINKED[name])
    values, chances = enumerate_surprise(DOZEN, 0.03)
    shocks = np.linspace(-9, 10, 200_001)
    etas = oracle.sum_at_risk(1.06 * np.exp(0.3 * shocks - 0.045))
    expected = [
        chances @ values**power * integrate.trapezoid(etas**power * stats.norm.pdf(shocks), shocks)
        for power in (2, 3)
    ]
    moments = closed_form_moments(LivesAtRisk.of(DOZEN, 0.03), LINKED[name].sum_at_risk())
    assert [moments.variance, moments.third] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("q", [0.002, 0.02, 0.4, 0.98])
@pytest.mark.parametrize("huge", [3e7, 1e9, 1e13])
def test_one_huge_sum_among_small_ones(huge, q, sign):
    sums, counts = [1000 * np.pi, 10_000 * np.e, huge], [3000, 2000, 1]
    expected = mixture_scr(*enumerate_surprise(sums, q, counts), np.array([sign * 1.0]))
    assert capital(sums, q, BY_SIGN[sign], counts) == pytest.approx(expected, rel=PROMISED)


def test_a_huge_sum_that_survives_only_shifts_the_small_ones():
    """Where its death is the profit, the SCR is the small sums' at a rescaled level, plus q·s."""
    sums, q = np.random.default_rng(1).lognormal(11, 1, 5000), 0.002
    alone = capital(sums, q, SURVIVAL, confidence=1 - 0.005 / (1 - q))
    with_huge = capital(np.append(sums, 1e12), q, SURVIVAL)
    assert with_huge - q * 1e12 == pytest.approx(alone, rel=PROMISED)


@pytest.mark.parametrize(("count", "q"), [(100_000, 0.01), (10_000_000, 0.003), (50_000, 0.45)])
def test_equal_sums_give_the_binomial_exactly(count, q):
    expected = (stats.binom.ppf(0.995, count, q) - count * q) / 3
    assert capital([1 / 3], q, COVER, count) == pytest.approx(expected, rel=1e-10)


def test_round_sums_need_no_approximation():
    sums, counts = [25_000, 100_000, 260_000], [900, 400, 30]
    expected = mixture_scr(*enumerate_surprise(sums, 0.01, counts), np.ones(1))
    assert capital(sums, 0.01, COVER, counts) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("q", [0.05, 0.5, 0.8])
def test_many_lives_tend_to_the_normal_power_formula(q):
    sums = np.random.default_rng(2).uniform(5e4, 15e4, 30_000)
    sd = np.sqrt(q * (1 - q) * np.sum(sums**2))
    skewness, z = q * (1 - q) * (1 - 2 * q) * np.sum(sums**3) / sd**3, stats.norm.ppf(0.995)
    assert capital(sums, q, COVER) == pytest.approx(
        sd * (z + skewness * (z**2 - 1) / 6), rel=PROMISED
    )


@given(
    seed=st.integers(0, 10**6),
    spread=st.sampled_from([0.01, 0.5, 2, 4]),
    logit=st.floats(-9, 9),
    sign=st.sampled_from([1, -1]),
)
def test_any_seventeen_lives(seed, spread, logit, sign):
    sums, q = np.random.default_rng(seed).lognormal(11, spread, 17), 1 / (1 + np.exp(-logit))
    expected = mixture_scr(*enumerate_surprise(sums, q), np.array([sign * 1.0]))
    assert capital(sums, q, BY_SIGN[sign]) == pytest.approx(expected, rel=PROMISED)


@given(seed=st.integers(0, 10**6), factor=st.floats(1e-3, 1e3), name=st.sampled_from(list(LINKED)))
def test_capital_scales_with_the_currency(seed, factor, name):
    sums, value = np.random.default_rng(seed).lognormal(11, 1, 300), LINKED[name].sum_at_risk()
    expected = factor * capital(sums, 0.03, value)
    assert capital(factor * sums, 0.03, value) == pytest.approx(expected, rel=PROMISED)


@pytest.mark.parametrize(
    ("held", "q"),
    [
        (policy("endowment", elapsed=9), 0.01),
        (policy("endowment", "equity_linked", elapsed=9), 0.01),
        (policy("endowment", "unit_linked"), 0.01),  # the fund units cancel
        (policy("term"), 0.0),
        (policy("term"), 1.0),
    ],
)
def test_no_risk_is_exactly_zero(held, q):
    result = exact_cdr(LivesAtRisk.of(DOZEN, q), held.sum_at_risk(), 0.995)
    assert (scr(result.distribution, 0.995), result.moments.sd) == (0, 0)
    assert result.moments.skewness is None


def test_the_grid_is_refined_when_needed_and_a_miss_is_reported(monkeypatch):
    lives = Lives.of(np.random.default_rng(3).lognormal(11, 1, 3000), counts=300)
    refined = exact_cdr(LivesAtRisk.alike(lives, 0.02), COVER, 0.995).accuracy
    assert refined.within_tolerance
    assert refined.grid_points > 2**15
    monkeypatch.setattr(idiosyncratic, "_REFINEMENTS", idiosyncratic._REFINEMENTS[:2])
    assert not exact_cdr(LivesAtRisk.alike(lives, 0.02), COVER, 0.995).accuracy.within_tolerance


@pytest.mark.parametrize("shape", [0.01, 0.4, 1.2])
def test_the_skewness_approximation_is_exact_for_a_lognormal_either_way_round(shape):
    lognormal = stats.lognorm(shape)
    mean, variance, skewness = lognormal.stats("mvs")
    third = skewness * variance**1.5
    as_loss = skewness_approximation(Moments(-mean, variance, -third), 0.995)
    as_profit = skewness_approximation(Moments(mean, variance, third), 0.995)
    assert [as_loss, as_profit] == pytest.approx([lognormal.ppf(0.995), -lognormal.ppf(0.005)])


def test_qis2_by_hand():
    assert qis2(100, 0.1, -0.5 * 20_000) == pytest.approx(2.58 * 0.03 * 20_000 * 0.5)
