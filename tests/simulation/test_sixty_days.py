"""Plants that follow what is published for two months, while orders keep coming."""

import pytest

from tests.simulation.factory import FactoryWorld
from tests.simulation.line import LineWorld

WORLDS = [LineWorld, FactoryWorld]


@pytest.mark.parametrize(("seed", "has_lag"), [(0, False), (1, True), (2, True)])
@pytest.mark.parametrize("kind", WORLDS)
def test_with_no_disturbance_no_promise_goes_at_risk_and_all_ship_on_their_dates(kind, seed, has_lag):
    world = kind(seed, has_lag=has_lag).play(60)
    assert (world.warned, world.late) == (set(), set())
    assert len(world.shipped) > 60
    assert world.tally["purchases"] > 10
    assert not has_lag or world.services.num_late_results > 50


@pytest.mark.parametrize("seed", [109, 110, 111])
def test_a_line_keeps_its_finished_work_whenever_results_reach_order_acceptance(seed):
    world = LineWorld(seed, has_lag=True).play(8)
    assert world.done
    assert not world.warned


@pytest.mark.parametrize("kind", WORLDS)
def test_whatever_ships_late_was_published_as_at_risk(kind):
    world = kind(1, trouble=0.1).play(60)
    assert all(world.tally[name] for name in ("breakdowns", "late deliveries", "scrap"))
    assert set() < world.late <= world.warned
    assert len(world.shipped) > 50
