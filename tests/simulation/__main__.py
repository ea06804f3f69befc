"""Plays more seeds than the tests do: `python -m tests.simulation factory 0 20 --trouble 0.1 --lag`."""

import argparse
import traceback
from collections import Counter

from tests.simulation.factory import FactoryWorld
from tests.simulation.line import LineWorld

WORLDS = {"factory": FactoryWorld, "line": LineWorld}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("kind", choices=WORLDS)
parser.add_argument("first_seed", type=int)
parser.add_argument("num_seeds", type=int)
parser.add_argument("--trouble", type=float, default=0.0)
parser.add_argument("--lag", action="store_true")
given, total = parser.parse_args(), Counter()
for seed in range(given.first_seed, given.first_seed + given.num_seeds):
    world = WORLDS[given.kind](seed, given.trouble, given.lag)
    try:
        world.play(60)
        assert world.late <= world.warned, f"Late without a warning: {world.late - world.warned}"
        assert given.trouble or not world.warned, f"At risk without a disturbance: {world.warned}"
    except AssertionError:
        total["failed"] += 1
        print(f"Seed {seed} fails on {world.today}: {traceback.format_exc(-2)}")
    total.update(seeds=1, shipped=len(world.shipped), warned=len(world.warned), late=len(world.late))
    print(dict(total), flush=True)
raise SystemExit(bool(total["failed"]))
