"""What each product pays, by hand, and the lives that are expected to survive."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xlpim.model.contracts import Contract, Premium, Product, Status, Terms
from xlpim.model.legs import Dates, Event, legs_of
from xlpim.model.policies import Lives, survivors


@pytest.mark.parametrize(
    ("product", "on_death", "on_survival"),
    [
        (Product.TERM, [0, 1, 1, 0], [0, 0, 0, 0]),
        (Product.WHOLE_LIFE, [0, 1, 1, 0], [0, 0, 0, 0]),
        (Product.ENDOWMENT, [0, 1, 1, 0], [0, 0, 1, 0]),
        (Product.PURE_ENDOWMENT, [0, 0, 0, 0], [0, 0, 1, 0]),
        (Product.ANNUITY, [0, 0, 0, 0], [0, 1, 1, 0]),
    ],
)
def test_a_contract_with_two_years_left_pays_nothing_beside_a_longer_one(
    product, on_death, on_survival
):
    contracts = [Contract(product, 50, 7, Premium.ANNUAL), Contract(product, 50, 3, Premium.SINGLE)]
    dates = Dates(np.arange(0, 37, 12), np.array([[60], [0]]))
    legs = legs_of(Terms(contracts), [Status((), ())] * 2, dates, dates.elapsed // 12, 0)
    paid = defaultdict(lambda: np.zeros((2, 4)), {leg.event: leg.schedule for leg in legs})
    assert paid[Event.DEATH][0].tolist() == on_death
    assert paid[Event.ARREARS][0].tolist() == on_survival
    assert paid[Event.ADVANCE].tolist() == [[-1, -1, 0, 0], [-1, 0, 0, 0]]


@given(
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 50)), min_size=1, max_size=20),
    st.floats(1e-4, 1),
)
def test_survivors_hold_the_expected_sum_and_no_wider_spread(rows, share):
    lives = Lives.of(*zip(*rows, strict=True))
    left = survivors(lives, share)
    assert left.total == pytest.approx(share * lives.total, abs=1e-6)
    assert left.count == max(round(share * lives.count), 1)
    assert left.count * left.power_sum(2) <= share**2 * lives.count * lives.power_sum(2) * (
        1 + 1e-9
    )
