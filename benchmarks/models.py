"""Time each model's batched refit beside one full fit, and measure its error against full refits.

Italy, ages 40-90, 1960-2019. The peer is pystmomo, or xlpim's own fitter for a model that it
lacks. Needs `pip install pystmomo`.
"""

from statistics import median

import numpy as np
import paper_case
import pystmomo
from timing import seconds

from xlpim.engine.workers import workers
from xlpim.inputs.reader import load
from xlpim.mortality.models import MODELS
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Reviser, simulate_refits

ROUNDS, REFITS, TARGET, TOLERANCE = 5, 10_000, 200, 1e-4
CHECKED, HORIZONS = 200, (1, 10, 50, 100)
PEERS = {"lee_carter": "lc", "cbd": "cbd", "apc": "apc", "renshaw_haberman": "rh", "m7": "m7"}


def peer_fit(model, data):
    if model in PEERS:
        specification = getattr(pystmomo, PEERS[model])()
        specification.fit(data.deaths, data.exposure, ages=data.ages, years=data.years)
    else:
        Population.fitted("peer", model, data)


def refits(population, threads):
    with workers(threads) as pool:
        if not simulate_refits(population, REFITS, 1, pool).converged.all():
            raise SystemExit("A refit did not converge.")


def largest_error(population):
    """Over the lightest and heaviest of 2,000 new years, and others at random."""
    generator, data = np.random.default_rng(1), population.data
    normals = generator.standard_normal((2000, len(population.fit.b)))
    deaths = population.draw_deaths(population.draw_changes(normals, generator), generator)
    revised, _ = Reviser(population, data.new_year.exposure).revise(deaths)
    cells = data.ages[:, None], data.new_year.year + np.array(HORIZONS)
    order, found = np.argsort(deaths.sum(axis=1)), revised.log_rates(*cells)
    fits = {
        row: Population.fitted("full", population.model, data.with_next_year(deaths[row]))
        for row in (*order[:10], *order[-10:], *range(CHECKED - 20))
    }
    return max(np.abs(fit.log_rates(*cells) - found[row]).max() for row, fit in fits.items())


def main():
    sheets = paper_case.sheets(
        paper_case.italy_folder(__doc__), first_age=40, last_age=90, first_year=1960
    )
    data = load(sheets, {}).populations[0].data
    print("| Model | Refit | One fit | By | Times faster | On one thread | Largest error | Met |")
    print("|---|---:|---:|---|---:|---:|---:|---|")
    for model in MODELS:
        population, rounds = Population.fitted("ITA", model, data), []
        for _ in range(ROUNDS):
            with workers(1):
                peer = min(
                    seconds(peer_fit, model, data) for _ in range(1 if model in PEERS else 5)
                )
            rounds.append([peer, *(seconds(refits, population, n) / REFITS for n in (None, 1))])
        peer, both, alone = map(median, zip(*rounds, strict=True))
        with workers(1):
            error = largest_error(population)
        print(
            f"| {model} | {1e6 * both:.0f} µs | {1e3 * peer:,.1f} ms "
            f"| {'pystmomo' if model in PEERS else 'xlpim'} | {peer / both:,.0f} "
            f"| {peer / alone:,.0f} | {error:.0e} "
            f"| {'yes' if peer / both >= TARGET and error <= TOLERANCE else 'NO'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
