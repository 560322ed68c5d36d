"""How a model's predictor η gives rates, and the likelihood of deaths at those rates."""

import numpy as np
from scipy.special import expit, gammaln, xlogy

from xlpim.arrays import Floats


class LogLink:
    """η = log m. Deaths are Poisson on central exposure, and q = 1 - exp(-m)."""

    symbol = "log m"

    def trials(self, deaths: Floats, exposure: Floats) -> Floats:
        return np.broadcast_to(exposure, deaths.shape)

    def rate(self, predictor: Floats) -> Floats:
        """Expected deaths per trial."""
        return np.exp(predictor)

    def variance(self, rate: Floats) -> Floats:
        """Of deaths per trial. It is also the rate's derivative in η."""
        return rate

    def of_rate(self, rate: Floats) -> Floats:
        return np.log(rate)

    def central_rate(self, predictor: Floats) -> Floats:
        """Expected deaths per person-year."""
        return np.exp(predictor)

    def log_hazard(self, predictor: Floats) -> Floats:
        """log(-log(1 - q))."""
        return predictor

    def deviances(self, deaths: Floats, trials: Floats, predictor: Floats) -> Floats:
        """2·[D·ln(D/μ) - (D - μ)] of each cell. Trials must be positive."""
        fitted = trials * self.rate(predictor)
        return 2 * (xlogy(deaths, deaths / fitted) - (deaths - fitted))

    def saturated(self, deaths: Floats, trials: Floats) -> Floats:
        """Each cell's log-likelihood at its own rate."""
        return xlogy(deaths, deaths) - deaths - gammaln(deaths + 1)


class LogitLink(LogLink):
    """η = logit q. Deaths are binomial on initial exposure, the central plus half the deaths."""

    symbol = "logit q"

    def trials(self, deaths: Floats, exposure: Floats) -> Floats:
        return np.maximum(exposure + deaths / 2, deaths)

    def rate(self, predictor: Floats) -> Floats:
        return expit(predictor)

    def variance(self, rate: Floats) -> Floats:
        return rate * (1 - rate)

    def of_rate(self, rate: Floats) -> Floats:
        return np.log(rate) - np.log1p(-rate)

    def central_rate(self, predictor: Floats) -> Floats:
        q = expit(predictor)
        return q / (1 - q / 2)

    def log_hazard(self, predictor: Floats) -> Floats:
        return np.log(np.logaddexp(0, np.maximum(predictor, -700)))

    def deviances(self, deaths: Floats, trials: Floats, predictor: Floats) -> Floats:
        alive = trials - deaths
        dying, living = trials * expit(predictor), trials * expit(-predictor)
        return 2 * (xlogy(deaths, deaths / dying) + xlogy(alive, alive / living))

    def saturated(self, deaths: Floats, trials: Floats) -> Floats:
        alive = trials - deaths
        ways = gammaln(trials + 1) - gammaln(deaths + 1) - gammaln(alive + 1)
        return ways + xlogy(deaths, deaths / trials) + xlogy(alive, alive / trials)


LOG, LOGIT = LogLink(), LogitLink()
