"""Slow, literal versions of the mathematics. They call nothing from xlpim."""

import numpy as np
from scipy.linalg import null_space
from scipy.stats import binom, norm


class PaperMatrices:
    """The paper's CDR = V - X - R, from matrices with a row for each life and a column a year.

    `fund` is U(t+1), and may be an array of scenarios.
    """

    def __init__(self, policy):
        contract, market = policy.contract, policy.market
        self.product, self.benefit = str(contract.product), str(contract.benefit)
        self.annual, self.rate = contract.premium == "annual", policy.premium
        self.t, self.n, self.q = policy.elapsed, contract.term, list(policy.q)
        self.guarantee, self.sigma = contract.guarantee_rate, market.fund.volatility
        self.spots = dict(zip(market.curve.maturities, market.curve.spots, strict=True))

    def bond(self, years):
        """Today's price, on a flat curve or one with every maturity."""
        spot = next(iter(self.spots.values())) if len(self.spots) == 1 else self.spots.get(years, 0)
        return (1 + spot) ** -years

    def unit_price(self, due, now, fund):
        """The price at anniversary `now` of one benefit unit due at anniversary `due`."""
        bond = self.bond(due - self.t) / self.bond(now - self.t)
        if self.benefit == "fixed":
            return bond + 0 * fund
        if self.benefit == "unit_linked":
            return fund
        strike, spread = (1 + self.guarantee) ** due, self.sigma * np.sqrt(due - now)
        if spread == 0:
            return np.maximum(fund, strike * bond)
        d1 = np.log(fund / (strike * bond)) / spread + spread / 2
        return fund * norm.cdf(d1) + strike * bond * norm.cdf(spread - d1)

    def entitlement(self, due, died):
        """Λ^B: units due to a life that starts the year, given its chance or fact of death."""
        on_death = self.product in ("endowment", "term", "whole_life")
        at_maturity = self.product in ("endowment", "pure_endowment") and due == self.n
        return died * on_death + (1 - died) * (at_maturity or self.product == "annuity")

    def value(self, sums, start, q, now, fund):
        """Price at `now` the VaPo of the lives in force at `start`, less premiums before `now`."""
        years = self.n - start
        alive = np.ones((len(sums), years))  # E[Λ^L]
        paid = np.zeros((len(sums), years))  # E[Λ^B]
        for life in range(len(sums)):
            for year in range(years):
                alive[life, year] = np.prod([1 - chance for chance in q[:year]])
                paid[life, year] = self.entitlement(start + year + 1, q[year])
        total = 0 * fund
        for year in range(years):
            date = start + year
            total = total + sums @ (alive * paid)[:, year] * self.unit_price(date + 1, now, fund)
            if date >= now and (self.annual or date == 0):
                bond = self.bond(date - self.t) / self.bond(now - self.t)
                total = total - sums @ alive[:, year] * self.rate * bond
        return total

    def best_estimate(self, sums, fund):
        return self.value(sums, self.t, self.q, self.t, fund)

    def cdr(self, sums, died, fund, revised_q=None):
        """V(t+1) - X(t+1) - R(t+1). With no revised rates it is the idiosyncratic part."""
        end = self.t + 1
        assets = self.value(sums, self.t, self.q, end, fund)
        claims = sums @ self.entitlement(end, died) * self.unit_price(end, end, fund)
        q = self.q[1:] if revised_q is None else revised_q
        return assets - claims - self.value(sums * (1 - died), end, q, end, fund)

    def sum_at_risk(self, fund):
        """What one death of a unit sum costs."""
        one = np.ones(1)
        return self.cdr(one, np.zeros(1), fund) - self.cdr(one, one, fund)


def enumerate_surprise(sums, q, counts=None):
    """E[Z] - Z for every number of deaths at each sum, in rising order, with probabilities."""
    values, chances = np.zeros(1), np.ones(1)
    for amount, count in zip(
        sums, np.ones(len(sums), int) if counts is None else counts, strict=True
    ):
        deaths = np.arange(count + 1)
        masses = binom.pmf(deaths, count, q)
        deaths, masses = deaths[masses > 1e-40], masses[masses > 1e-40]
        values = np.add.outer(values, amount * (count * q - deaths)).ravel()
        chances = np.outer(chances, masses).ravel()
    order = np.argsort(values)
    return values[order], chances[order]


def mixture_scr(values, chances, etas, confidence=0.995):
    """The SCR of W·η for equally likely values of η, by bisection on the distribution function."""
    below = np.append(0, np.cumsum(chances))
    gains, losses = etas[etas > 0], etas[etas < 0]

    def cdf(amount):
        total = below[np.searchsorted(values, amount / gains, side="right")].sum()
        total += (1 - below[np.searchsorted(values, amount / losses, side="left")]).sum()
        return (total + np.sum(etas == 0) * (amount >= 0)) / len(etas)

    high = 2 * np.abs(values).max() * np.abs(etas).max()
    low = -high
    for _ in range(90):
        middle = (low + high) / 2
        low, high = (low, middle) if cdf(middle) > 1 - confidence + 1e-12 else (middle, high)
    return -high


def fund_quantiles(expected_return, sigma, count):
    shocks = norm.ppf((np.arange(count) + 0.5) / count)
    return (1 + expected_return) * np.exp(sigma * shocks - sigma**2 / 2)


def svd_fit(deaths, exposure):
    log_rates = np.log(np.where(deaths > 0, deaths, 0.5) / exposure)
    a = log_rates.mean(axis=1)
    left, values, right = np.linalg.svd(log_rates - a[:, None])
    return a, left[:, 0], values[0] * right[0]


def poisson_fit(deaths, exposure):
    """Brouhns, Denuit and Vermunt's updates of one group of parameters at a time."""
    a = np.log(deaths.sum(axis=1) / exposure.sum(axis=1))
    b, kappa = np.ones(len(a)), np.zeros(deaths.shape[1])

    def fitted():
        return exposure * np.exp(a[:, None] + np.outer(b, kappa))

    for _ in range(20_000):
        before = a[:, None] + np.outer(b, kappa)
        kappa += np.clip(b @ (deaths - fitted()) / (b**2 @ fitted()), -0.5, 0.5)
        a += np.log(deaths.sum(axis=1) / fitted().sum(axis=1))
        b += np.clip((deaths - fitted()) @ kappa / (fitted() @ kappa**2), -0.5, 0.5)
        if np.abs(a[:, None] + np.outer(b, kappa) - before).max() < 1e-11:
            return a, b, kappa
    raise AssertionError("the oracle did not converge")


def forecast_log_rates(a, b, kappa, horizon):
    return a + b * (kappa[-1] + horizon * np.diff(kappa).mean())


def closed_q(log_rates, first_age, age):
    """q at one age from a year's log rates, with a line through logit q at the ten oldest."""
    q = 1 - np.exp(-np.exp(log_rates))
    ages = first_age + np.arange(len(q))
    if age >= 120:
        return 1.0
    if age <= ages[-1]:
        return q[age - first_age]
    line = np.polyfit(ages[-10:], np.log(q / (1 - q))[-10:], 1)
    return 1 / (1 + np.exp(-np.polyval(line, age)))


def linear_forecast(model, ages, years, deaths, exposure, year):
    """η by age in `year`, from a regression on dummies solved by least squares."""
    x, logit = ages - ages.mean(), model in ("cbd", "m7")
    terms = {"cbd": [x**0, x], "apc": [x**0], "m7": [x**0, x, x**2], "plat": [x**0, x]}[model]
    degree = {"cbd": None, "apc": 1, "m7": 2, "plat": 2}[model]
    age, period = (grid.ravel() for grid in np.indices(deaths.shape))
    born = years[period] - ages[age]
    births = np.unique(born)[3:-3] if degree else np.unique(born)
    used = np.isin(born, births)
    columns = [(period == t) * term[age] for term in terms for t in range(len(years))]
    columns += [age == n for n in range(len(ages))] * (not logit)
    # Cohort effects with no polynomial trend: the complement of the polynomials.
    shapes = null_space(np.vander(births - births.mean(), (degree or 0) + 1).T) * bool(degree)
    design = np.column_stack([*columns, (born[:, None] == births) @ shapes])[used]
    count = deaths.ravel()[used]
    trials = exposure.ravel()[used] + count / 2 * logit
    eta = np.log((count + 0.5) / trials)
    for _ in range(8):
        rate = 1 / (1 + np.exp(-eta)) if logit else np.exp(eta)
        root = np.sqrt(trials * rate * (1 - rate * logit))
        target = eta * root + (count - trials * rate) / root
        fitted = np.linalg.lstsq(design * root[:, None], target, rcond=1e-11)[0]
        eta = design @ fitted

    kappa = fitted[: len(terms) * len(years)].reshape(len(terms), -1)
    ahead = kappa[:, -1] + (year - years[-1]) * np.diff(kappa).mean(axis=1)
    forecast = ahead @ terms + (0 if logit else fitted[kappa.size : len(columns)])
    gamma = list(shapes @ fitted[len(columns) :])
    if degree:
        persistence = np.dot(gamma[1:], gamma[:-1]) / np.dot(gamma, gamma)
        for _ in range(200):
            gamma.append(persistence * gamma[-1])
        forecast += np.array(gamma)[year - ages - births[0]]
    return forecast


def makeham_q(ages):
    """The Standard Ultimate Life Table: μ(x) = 0.00022 + 2.7e-6·1.124^x, closed at 130."""
    return np.where(
        ages < 130, -np.expm1(-0.00022 - 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)), 1
    )


def textbook_values(age, term):
    """On that table at 5%: term insurance, pure endowment and annuity-due, summed term by term."""
    q = makeham_q(age + np.arange(term))
    alive = [np.prod(1 - q[:year]) for year in range(term + 1)]
    insurance = sum(alive[year] * q[year] / 1.05 ** (year + 1) for year in range(term))
    annuity = sum(alive[year] / 1.05**year for year in range(term))
    return insurance, alive[term] / 1.05**term, annuity


def enumerate_lives(costs, q, counts=1):
    """Σ (q - died)·cost for lives that each have their own q, sorted, with probabilities."""
    values, chances = np.zeros(1), np.ones(1)
    for cost, chance, count in zip(*np.broadcast_arrays(costs, q, counts), strict=True):
        own, masses = enumerate_surprise([cost], chance, [count])
        values, chances = np.add.outer(values, own).ravel(), np.outer(chances, masses).ravel()
    order = np.argsort(values)
    return values[order], chances[order]
