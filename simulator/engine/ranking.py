"""Find an auction's two highest bids, and draw its random numbers so that they do not depend on the batch size."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, unsigned
from simulator.engine.operations import LANES, best_two, if_less, in_lane, load, matches, repeat


class TopTwo(NamedTuple):
    """The highest bid so far, the second highest, and the index of the highest; or a vector of each, lane by lane."""

    top: Any
    second: Any
    place: Any


@bare_helper
def with_bid(leaders: TopTwo, bid: float, place: int) -> TopTwo:
    top, second, leading = leaders
    return TopTwo(max(top, bid), max(second, min(top, bid)), place if top < bid else leading)


@bare_helper
def with_lanes(leaders: TopTwo, bids: Any, first: int) -> TopTwo:
    """`with_bid` in each lane, for the bids from index `first` on. Each lane stores `first`, as the bits of a float."""
    top, second, start = leaders
    beaten, start = if_less(top, bids, top, bids), if_less(top, bids, repeat(np.int64(first).view(np.float64)), start)
    return TopTwo(if_less(top, bids, bids, top), if_less(second, beaten, beaten, second), start)


@bare_helper
def reduce_lanes(leaders: TopTwo) -> TopTwo:
    """The top two of all the lanes together."""
    top, second = best_two(leaders.top, leaders.second)
    lane = matches(leaders.top, repeat(top))[1]
    return TopTwo(top, second, np.float64(in_lane(leaders.place, lane)).view(np.int64) + lane)


@bare_helper
def top_two(bids: Floats, count: int) -> TopTwo:
    lanes, whole = TopTwo(repeat(0.0), repeat(0.0), repeat(0.0)), count & -LANES
    for i in range(0, whole, LANES):
        lanes = with_lanes(lanes, load(bids, i), i)
    leaders = reduce_lanes(lanes)
    for i in range(whole, count):
        leaders = with_bid(leaders, bids[unsigned(i)], i)
    return leaders


@bare_helper
def draw_among_equals(bids: Floats, count: int, top: float, key: int, counter: int) -> int:
    """The index of one of the bids that equal `top`, each with the same chance."""
    tied = 0
    for i in range(count):
        tied += bids[i] == top
    place, skip = -1, (random_bits(key, counter) * tied) >> 32
    while skip >= 0:
        place += 1
        skip -= bids[place] == top
    return place


@bare_helper
def roll(dice: Ints, i: int) -> None:
    """Advance an advertiser's random state: a 32-bit xorshift generator, which can be vectorised."""
    rolled = np.uint32(dice[i] ^ (dice[i] << np.uint32(13)))
    rolled = np.uint32(rolled ^ (rolled >> np.uint32(17)))
    dice[i] = np.uint32(rolled ^ (rolled << np.uint32(5)))


@bare_helper
def takes_part(rolled: int, probability: float) -> bool:
    return float(np.int32(rolled)) + 2.0**31 < probability * 2.0**32


@bare_helper
def random_bits(key: int, counter: int) -> int:
    """32 random bits that depend on the counter alone, and not on what was drawn before (the SplitMix64 mixer)."""
    mixed = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(mixed >> np.uint64(32)))
