"""`simulate` and `Simulation`, which put the exchange, the calendar and the observers together, and run them."""

import gc
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from equilibrium import Equilibrium, InputError, Market, SolveError
from equilibrium.answers.result import Schedule
from equilibrium.markets.auction import Auction
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Seed
from simulator.engine.advertisers import Advertisers
from simulator.engine.agenda import Agenda
from simulator.engine.batches import Batches
from simulator.engine.briefing import briefs_for
from simulator.engine.calendar import Calendar, plain_ticks
from simulator.engine.clearing import NOT_DRAWN, Rules
from simulator.engine.clock import Process, until
from simulator.engine.exchange import Exchange
from simulator.engine.hooks import ON_TICK
from simulator.engine.ledger import Ledger, Totals
from simulator.engine.tie_breaking import breaking_ties
from simulator.files import make_folder
from simulator.observers.measurements import Measurements
from simulator.policies import AtEquilibrium, Bid, Status, policies_for
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.policies.knowledge import what_policies_hear
from simulator.reference import REFERENCES, solve_reference
from simulator.run import Periods, Run
from simulator.run_setup import HasSetup, Setup
from simulator.setting.conditions import MAX_IMPRESSIONS, Conditions
from simulator.setting.impressions import AUCTION, OUTCOMES, THROTTLING, TIES, blocks, is_sparse, seed_of, stream
from simulator.setting.plan import planned_market, plans_for


@checked
def simulate(
    market: Market | HasSetup,
    policy: Any = None,
    rng: Seed = None,
    *,
    auction: Auction | str | None = None,
    conditions: Conditions | None = None,
    hard_budgets: bool | None = None,
    regret: bool = False,
    trace: str | Path | None = None,
    equilibrium_multipliers: ArrayLike | Equilibrium | Schedule | EquilibriumBids | None = None,
    batch_size: int | None = None,
    progress: Callable[[int], object] | None = None,
    reference: str | None = None,
) -> Run:
    """Sell the market's impressions one by one to advertisers who pace their bids.

    market        a `Market`, or a `Scenario`, whose first policy, first seed and rules stand for any that are left out
    policy        a name, a policy object or class, or a list or mapping by name with one for each advertiser;
                  "sda" by default
    rng           runs with the same seed meet the same impressions, whatever their policies
    auction       first price by default
    hard_budgets  False lets bids exceed what is left, as in the paper's SDA
    regret        also find each advertiser's best bundle in hindsight, which takes longer
    trace         a Parquet file for a row on every impression
    batch_size    the most impressions to clear at once. It changes speed, and nothing else.
    progress      called now and then with the number of impressions sold
    reference     "exact", the default, or "steady", as for `solve_reference`

    The policy "equilibrium" solves the reference, unless given it as `equilibrium_multipliers`. Multipliers alone
    serve too, but leave ties to chance.
    """
    with Simulation(
        market,
        policy,
        rng,
        auction=auction,
        conditions=conditions,
        hard_budgets=hard_budgets,
        regret=regret,
        trace=trace,
        equilibrium_multipliers=equilibrium_multipliers,
        batch_size=batch_size,
        progress=progress,
        reference=reference,
    ) as simulation:
        for note in simulation.not_compiled:
            warnings.warn(note, stacklevel=2)
        return simulation.finish()


@contextmanager
def _without_gc() -> Iterator[None]:
    """Pause the garbage collector, which would double the time of a set-up that makes objects for each advertiser."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Simulation:
    """A run that can be advanced step by step. It takes the arguments of `simulate`; with a trace, use it in `with`.

    `draw` supplies the impressions, so that runs can share them. `ticks` are the hours of the policies' clock.
    `not_compiled` says why any policy that was to be compiled runs as plain Python.
    """

    @_without_gc()
    @checked
    def __init__(
        self,
        market: Market | HasSetup,
        policy: Any = None,
        rng: Seed = None,
        *,
        auction: Auction | str | None = None,
        conditions: Conditions | None = None,
        hard_budgets: bool | None = None,
        regret: bool = False,
        trace: str | Path | None = None,
        equilibrium_multipliers: ArrayLike | Equilibrium | Schedule | EquilibriumBids | None = None,
        batch_size: int | None = None,
        progress: Callable[[int], object] | None = None,
        reference: str | None = None,
        draw: Callable[[Market, Conditions, int], Iterable[Any]] = blocks,
    ) -> None:
        setup = Setup.of(market, auction=auction, conditions=conditions, hard_budgets=hard_budgets, reference=reference)
        self._seed = seed_of(setup.seeds[0] if rng is None and isinstance(market, HasSetup) else rng)
        market, conditions, hard_budgets = setup.market, setup.conditions, setup.hard_budgets
        policy = setup.assign(setup.policies[0] if policy is None else policy)
        self._source, self.auction, self.conditions = market, setup.auction, conditions
        self._tolerance = setup.tolerance
        self._reference = checks.choice("reference", setup.reference, REFERENCES)
        batch_size = checks.whole(
            "batch_size", MAX_IMPRESSIONS if batch_size is None else batch_size, 1, MAX_IMPRESSIONS
        )
        self._plans = plans = plans_for(market, conditions, to_run=True)
        self.market, self.ticks = planned_market(market, conditions, plans), conditions.tick_hours()
        foreseen = plans_for(market, conditions, in_advance=True) if conditions.learns_traffic else plans
        self.briefs = briefs_for(self.market, self.auction, conditions, foreseen, self.ticks, hard_budgets, self._seed)
        policies, impressions = policies_for(policy, market.names), draw(market, conditions, self._seed)
        win_costs, self._knowledge = np.zeros(market.count), list(what_policies_hear(policies, conditions))
        if (following := np.array([isinstance(one, AtEquilibrium) for one in policies])).any():
            known = self._solved_reference() if equilibrium_multipliers is None else equilibrium_multipliers
            policies = (bids := EquilibriumBids.of(known)).assign(policies)
            win_costs = bids.win_costs * following * hard_budgets
            if bids.ties is not None:
                impressions = breaking_ties(impressions, bids, following, stream(self._seed, TIES))
        self._exchange = exchange = self._open_exchange(policies, batch_size)
        self._calendar = Calendar(exchange, plans, round(market.impressions), hard_budgets)
        exchange.env.process(self._calendar.run(win_costs))
        exchange.env.process(plain_ticks(exchange, self.ticks))
        if exchange.advertisers.batched:
            impressions = Batches(exchange, impressions, self.ticks, conditions.hours)
        self.not_compiled = list(dict.fromkeys(exchange.advertisers.notes))
        self._measurements = Measurements(market, self.market, self.auction, conditions, plans, exchange, regret)
        if progress:
            exchange.observers.append(lambda block, sales: progress(exchange.sold))
        self._files = ExitStack()
        self._run: Run | None = None
        if trace is not None:
            from simulator.observers.trace import tracing

            make_folder(Path(trace).parent, "trace")
            writing = tracing(Path(trace), market.names, len(self.auction.positions), conditions.outcomes is not None)
            exchange.observers.append(self._files.enter_context(writing))
        exchange.env.process(self._sell(impressions))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        if self._run is None and failure[0] is None:
            # A trace of part of a run must not be taken for the whole, so its file is dropped as after an error.
            failure = GeneratorExit, GeneratorExit(), None
        self._files.__exit__(*failure)

    def advance(self, hour: float) -> None:
        """Sell the impressions before `hour`, and let the plans, reports and ticks of that very hour take effect.

        At the run's last hour, its last impressions are sold too.
        """
        env, hour = self._exchange.env, checks.number("hour", hour)
        if hour < env.now:
            raise InputError(f"hour: the run is at hour {env.now:g} already, and cannot go back to {hour:g}")
        self._exchange.pause_at(hour if hour < self.conditions.hours else math.inf)
        env.process(until(env, hour))
        self._step_while(lambda: env.peek() <= hour)
        self._exchange.catch_up(ticks=True)

    def advance_block(self) -> bool:
        """Sell the next block of impressions. False once there is none."""
        exchange, sold = self._exchange, self._exchange.blocks_sold
        exchange.pause_at(math.inf)
        self._step_while(lambda: exchange.blocks_sold == sold and self._run is None)
        return exchange.blocks_sold > sold

    def status(self, advertiser: int) -> Status:
        """What an advertiser knows now."""
        now = self._exchange.catch_up(ticks=False)
        self._exchange.inform(np.array([advertiser := self._index(advertiser)]), now)
        return self._exchange.advertisers.status(advertiser, now)

    def set_bid(self, advertiser: int, bid: float | Bid) -> None:
        """Put a bid in force for an advertiser, until its own policy next answers."""
        self._exchange.advertisers.put(self._index(advertiser), bid, "the caller of set_bid", self._exchange.env.now)
        self._exchange.note_new_bids()

    def totals(self) -> Totals:
        """The true totals of the run so far."""
        return self._exchange.totals()

    def finish(self) -> Run:
        """Sell the impressions that remain, and return the results."""
        self._exchange.pause_at(math.inf)
        self._step_while(lambda: self._run is None)
        self._files.close()
        assert self._run is not None
        return self._run

    def _index(self, advertiser: int) -> int:
        count = len(self.briefs)
        return int(advertiser) if advertiser in range(count) else checks.whole("advertiser", advertiser, 0, count - 1)

    def _step_while(self, going: Callable[[], bool]) -> None:
        try:
            while going():
                self._exchange.env.step()
        except InputError as copy:
            # SimPy raises a copy of a process's exception, with the original as its cause.
            original = copy.__cause__ if isinstance(copy.__cause__, InputError) else copy
            raise original from original.__cause__

    def _solved_reference(self) -> Equilibrium:
        """The reference, or the steady one if that cannot be found, so that the run still completes."""
        setting = self._source, self.auction, self.conditions
        try:
            return solve_reference(*setting, reference=self._reference, tolerance=self._tolerance)
        except SolveError as error:
            steady = solve_reference(*setting, reference="steady")
            warnings.warn(f"the policy 'equilibrium' bids the steady multipliers: {error}", stacklevel=2)
            return steady

    def _open_exchange(self, policies: list[Any], batch_size: int) -> Exchange:
        seed, auction = self._seed, self.auction
        tie_key, outcome_key = (int(stream(seed, purpose).integers(2**62)) for purpose in (AUCTION, OUTCOMES))
        keys = tie_key, outcome_key if self.conditions.draws_outcomes else NOT_DRAWN
        positions = auction.positions if len(auction.positions) == 1 else np.array(auction.positions)
        rules = Rules(auction.payments, positions, *keys)
        count, sparse = len(policies), is_sparse(self._source, self.conditions)
        advertisers = Advertisers(policies, self.briefs, sparse)
        ticks = self.ticks if advertisers.bidders.hooks[ON_TICK]["loop"].any() else self.ticks[:0]
        agenda = Agenda.open(self._plans.forecast, ticks, np.array([brief.report_delay for brief in self.briefs]))
        dice = stream(seed, THROTTLING).integers(1, 2**32, count, np.uint32)
        return Exchange(rules, Ledger.open(count, sparse), advertisers, agenda, dice, batch_size)

    def _sell(self, impressions: Iterable[Any]) -> Process:
        """The process that sells all impressions, and makes the `Run` at the last one. Later events change nothing."""
        exchange = self._exchange
        yield from exchange.traffic(impressions)
        exchange.advertisers.write_back()
        totals, counted = exchange.totals(), self.conditions.outcomes is not None
        exhausted_at, first_exhaustion = self._calendar.exhaustion()
        self._run = Run(
            market=self.market,
            conditions=self.conditions,
            multipliers=totals.multipliers,
            spend=totals.spend,
            value=totals.value,
            utility=totals.value - self.market.quasilinear * totals.spend,
            wins=totals.wins,
            exhausted_at=exhausted_at,
            first_exhaustion=first_exhaustion,
            revenue=float(exchange.ledger.revenue[0]),
            outcomes=totals.outcomes if counted else None,
            offered=totals.offered,
            periods=Periods.of(self.conditions, self._plans.budgets, [*exchange.periods, exchange.period_totals()]),
            auction=self.auction,
            _source=self._source,
            _seed=self._seed,
            _reference=self._reference,
            notes=(*self.not_compiled, *self._knowledge),
            **self._measurements.results(),
        )
        # The observers hold much memory, and would otherwise wait in a cycle for the garbage collector.
        del self._measurements, exchange.observers[:]
