"""The shocks to the populations' indices, drawn so that few refits place the tails well.

They come in independent batches, whose spread gives the standard errors. In a batch they are spread
evenly, and the direction that moves mortality most has extra draws in its tails.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from xlpim.arrays import Floats
from xlpim.mortality.dependence import Dependence
from xlpim.mortality.population import Population
from xlpim.parallel import Stream

BATCHES = 20

# These shares of the draws fall below these probabilities.
_DRAWN = np.array([0, 0.15, 0.275, 0.725, 0.85, 1])
_TRUE = np.array([0, 0.015, 0.1, 0.9, 0.985, 1])
# With fewer in a batch, weights that are scaled to add up to 1 would bias it.
_FEWEST_WEIGHTED = 100


@dataclass(frozen=True, eq=False)
class Shocks:
    """By refit: standard normals for each population's indices, and the refit's weight."""

    normals: dict[Population, Floats]
    weights: Floats


def batches(count: int, number: int = BATCHES) -> list[slice]:
    number = min(number, count)
    return [slice(n * count // number, (n + 1) * count // number) for n in range(number)]


def draw_shocks(
    populations: Sequence[Population], dependence: Dependence | None, count: int, seed: int
) -> Shocks:
    """Within a batch, the refits are in order of the main direction."""
    by_name = sorted(populations, key=lambda population: population.name)
    ends = np.cumsum([len(population.fit.b) for population in by_name])
    units = dict(zip(by_name, np.hsplit(np.eye(ends[-1]), ends[:-1]), strict=True))
    if dependence:
        apart = [units[population] for population in dependence.populations]
        units = {population: dependence.mixed(population, apart) for population in by_name}
    effects = np.hstack([unit @ p.shock_scale.T @ p.fit.b for p, unit in units.items()])
    directions = np.linalg.eigh(effects @ effects.T)[1].T[::-1]
    largest = np.abs(directions).argmax(axis=1)
    directions *= np.sign(directions[np.arange(len(largest)), largest])[:, None]

    stream = Stream(seed, "shocks of " + ", ".join(population.name for population in by_name))
    chances, weights = np.empty((count, ends[-1])), np.ones(count)
    steps = _even_steps(ends[-1] - 1)
    for rows in batches(count):
        generator, size = stream.generator(rows.start), rows.stop - rows.start
        numbers = np.arange(size)
        chances[rows, 0] = (numbers + generator.random(size)) / size
        chances[rows, 1:] = (np.outer(numbers, steps) + generator.random(len(steps))) % 1
    if count >= _FEWEST_WEIGHTED * BATCHES:
        band = np.searchsorted(_DRAWN[1:-1], chances[:, 0])
        weights = (np.diff(_TRUE) / np.diff(_DRAWN))[band]
        chances[:, 0] = np.interp(chances[:, 0], _DRAWN, _TRUE)
    normals = ndtri(np.clip(chances, 1e-12, 1 - 1e-12)) @ directions
    return Shocks({population: normals @ unit for population, unit in units.items()}, weights)


def _even_steps(count: int) -> Floats:
    """Their multiples fill a cube evenly: the golden ratio, then roots of the other primes."""
    primes = (n for n in itertools.count(2) if n != 5 and all(n % k for k in range(2, n)))
    return np.append((1 + 5**0.5) / 2, np.sqrt(list(itertools.islice(primes, count))))[:count]
