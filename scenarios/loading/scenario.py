"""A scenario, read and ready to solve or run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium import Equilibrium, InputError, Market, Table
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Progress
from equilibrium.support.display import Display, Displayed, counted
from scenarios.loading import replays
from scenarios.loading.advertiser_matching import Entry
from scenarios.loading.budgets import ample_budgets, period_budgets
from scenarios.loading.calendar import note_days, run_length
from scenarios.loading.constructors import build_campaign, build_features
from scenarios.loading.document import is_document, read_document
from scenarios.loading.inputs import Inputs, Origin, read_inputs, reread
from scenarios.loading.overview import overview
from scenarios.loading.schema import AdvertiserSpec, LogSpec, ScenarioSpec, build_policy, located, validate
from scenarios.readers.cells.names import heading_key, name_key
from scenarios.readers.cells.numbers import UNLIMITED
from scenarios.readers.file_report import FileReport
from scenarios.readers.options import FLAGS, ReadOptions
from scenarios.readers.sources.columnar import IN_MEMORY
from scenarios.readers.tables.details import ValueLog
from scenarios.readers.tables.periods import Timing
from simulator import Auction, Conditions, Shift, reference_market, solve_reference
from simulator.policies import describe, for_each
from simulator.run_setup import HasSetup, Setup

DEMO = Path(__file__).parent / "examples" / "demo.toml"
DEFAULT_HORIZON = 1_000_000
_MARKET = "the market"
# These say how cells are spelt, so they also serve a scenario that has only a profile or a table of advertisers.
_OF_ANY_FILE = {"encoding", "decimal", "dates", "na", "totals"}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(HasSetup, Displayed):
    """A market with its auction, conditions and policies, which `simulate`, `compare` and the others take whole.

    `policies` are compared with each other; advertisers in `own_policies` keep theirs throughout.

    `notes` lists what the readers assumed. `sampled` says that `market` holds a sample of a log too large to solve.
    `layouts` tells how each table was read, and what market came of it.
    """

    title: str
    market: Market
    auction: Auction
    conditions: Conditions
    policies: list[Any]
    own_policies: dict[str, Any]
    seeds: range
    hard_budgets: bool
    hindsight: bool
    notes: list[str]
    sampled: bool
    _spec: ScenarioSpec
    reference_kind: str = "exact"
    layouts: list[FileReport] = field(default_factory=list)
    _inputs: Inputs | None = None
    _budgets: Any = None
    _built_from: tuple[Market, Auction, Conditions] | None = None

    @cached_property
    def _advertisers(self) -> list[AdvertiserSpec]:
        """Every advertiser as a scenario file would list it, with its budget as an amount, wherever that came from."""
        assert self._inputs
        blank = dict.fromkeys(("budget", "budgets", "budget_share"))
        budgets = ([UNLIMITED if amount == np.inf else amount for amount in own] for own in self._budgets.T.tolist())
        return [
            entry.spec.model_copy(update=blank | ({"budgets": own} if len(set(own)) > 1 else {"budget": own[0]}))
            for entry, own in zip(self._inputs.entries, budgets)
        ]

    @property
    def _record(self) -> dict[str, Any]:
        """How its files were read, for a run's manifest."""
        return replays.record(self._spec, self._inputs.options if self._inputs else ReadOptions())

    @property
    def tolerance(self) -> float:
        """How far off an estimate of its reference may be, as a share of the revenue."""
        return self._spec.tolerance

    def solve(self, samples: int | None = None, progress: Progress | None = None, start: Any = None) -> Equilibrium:
        """Solve the equilibrium that its runs are measured against, or one near the multipliers `start`."""
        return solve_reference(self, samples=samples, progress=progress, start=start)

    @property
    def seat(self) -> str | None:
        """The one advertiser who takes the compared policies, and by whom they are judged, if there is one."""
        return self._spec.seat

    def assign(self, policy: Any, seat: str | None = None) -> list[Any]:
        """A policy for each advertiser, as `simulate` takes them: `policy`, unless the advertiser has its own.

        With a seat, given here or in the scenario, only that advertiser gets `policy`. The others get their own, or
        else that of the key `rivals`.
        """
        return list(for_each(Setup.of(self, seat=seat).assign(policy), self.market.names))

    def reference(self) -> Market:
        """The market of the steady reference, in which everyone bids for the whole run with one budget."""
        return reference_market(self.market, self.conditions)

    @property
    def _setup(self) -> Setup:
        return Setup(
            *(self.market, self.auction, self.conditions, self.hard_budgets, self.reference_kind, self.tolerance),
            hindsight=self.hindsight,
            seeds=self.seeds,
            policies=self.policies,
            own_policies=self.own_policies,
            seat=self.seat,
            rivals=build_policy(self._spec.rivals) if self._spec.rivals else self.policies[0],
            sampled=self.sampled,
        )

    def _display(self) -> Display:
        policies = ", ".join(map(describe, self.policies)) + (f", for {self.seat} alone" if self.seat else "")
        runs = f"Policies: {policies}. {counted(len(self.seeds), 'seed')}, from {self.seeds[0]}."
        table = self.market._display().table
        if len(self.conditions.period_starts) > 1:
            table = table._replace(headings=[one.replace("Budget", "Budget per period") for one in table.headings])
        return Display([self.title, *self._setup.facts()], table, [runs, *self.notes])


def load_scenario(source: Any = None, budgets: Any = None, **settings: Any) -> Scenario:
    """Read a scenario file, a run's `run.json`, or a table of values; without `source`, the bundled market.

    A table, and `budgets`, may be a path, a DataFrame or an array; `budgets` also a mapping from names.
    `settings` replace the scenario's top-level keys and those of its `log`. `auction` may be a format alone.
    """
    spec, options, label = read_spec(source, budgets, settings)
    table, budgets = (None if isinstance(given, str | Path) else given for given in (source, budgets))
    return build(spec, options, label, table, budgets)


def example_market() -> Market:
    """The bundled market: eight campaigns with quasilinear utilities, some paced and some not."""
    return load_scenario().market


def as_scenario(source: Market | Scenario) -> Scenario:
    """Wrap a market in a scenario with the default rules, so that its keys can be changed. A scenario stays as it
    is."""
    if isinstance(source, Scenario):
        return source
    usual = source.utility[0]
    advertisers = [
        {"name": name, "budget": budget, "utility": None if utility == usual else utility}
        for name, budget, utility in zip(source.names, source.budgets.tolist(), source.utility)
    ]
    keys = {"impressions": source.impressions, "utility": usual, "auction": {"reserve": source.reserve}}
    return _from_market(source, validate(ScenarioSpec, keys | {"advertisers": advertisers}, _MARKET))


def _from_market(market: Market, spec: ScenarioSpec) -> Scenario:
    """The scenario that has the advertisers, valuations and features of `market`, and all else from `spec`."""
    files = spec.log or spec.advertisers_file or isinstance(spec.traffic.profile, str)
    same = [name_key(own.name) for own in spec.advertisers] == list(map(name_key, market.names))
    if files or not same or any(own.valuation for own in spec.advertisers):
        raise InputError("the names and valuations of a Market cannot be changed by key, and it has no files")
    entries = [
        Entry(f"{_MARKET}: {name!r:.60}", own.model_copy(update={"name": name}))
        for name, own in zip(market.names, spec.advertisers)
    ]
    origin = Origin(ReadOptions(), _MARKET, market, to_run=False)
    return _assemble(spec, Inputs(origin, spec, origin.options, entries, market.valuations, None, spec.traffic.profile))


def read_spec(source: Any, budgets: Any, settings: Mapping[str, Any]) -> tuple[ScenarioSpec, ReadOptions, str]:
    """Read and check a scenario's keys. Return them with their paths resolved, the options for reading its files,
    and a label for messages."""
    settings = {key: value for key, value in settings.items() if value is not None}
    of_log = {key: settings.pop(key) for key in list(settings) if key in LogSpec.model_fields}
    if "bids" in of_log:
        of_log["bids"] = str(of_log["bids"])
    flags = validate(LogSpec, {"path": ""} | of_log, "options")
    options = ReadOptions(**{key: getattr(flags, key) for key in FLAGS})
    source = DEMO if source is None else source
    label = str(source) if isinstance(source, str | Path) else IN_MEMORY
    if isinstance(source, str | Path) and is_document(Path(source), options):
        document = read_document(Path(source), options)
        spec = with_paths_in(validate(ScenarioSpec, scenario_in(document), label), Path(source).parent)
        options = options if scenario_in(document) is document else replays.recall(document, options, label)
    else:
        spec = ScenarioSpec(log=LogSpec(path=label))
    if isinstance(settings.get("auction"), str):
        spec = spec.model_copy(update={"auction": spec.auction.in_format(settings.pop("auction"))})
    changed = validate(ScenarioSpec, settings, "options")
    updates = {key: getattr(changed, key) for key in changed.model_fields_set}
    if "policy" in updates and "rivals" not in updates and updates.get("seat", spec.seat):
        updates["rivals"] = spec.rivals or spec.policy[0]
    if spec.log:
        updates["log"] = spec.log.model_copy(update={key: getattr(flags, key) for key in of_log})
    elif isinstance((traffic := updates.get("traffic", spec.traffic)).profile, str) and of_log.pop("where", None):
        updates["traffic"] = traffic.model_copy(update={"where": flags.where})
    if not spec.log and (misplaced := of_log.keys() - _OF_ANY_FILE):
        raise InputError(
            f"{label}: {', '.join(sorted(misplaced))}: only for a table of values, and this scenario has none"
        )
    if budgets is not None and (spec.advertisers or not spec.log):
        raise InputError(f"{label}: the scenario has its own budgets; --budgets goes with a table of values")
    if isinstance(budgets, str | Path):
        updates["advertisers_file"] = str(budgets)
    return spec.model_copy(update=updates), replace(options, where={}), label


def scenario_in(document: dict[str, Any]) -> dict[str, Any]:
    """A scenario file's own keys, or those that a run's manifest holds."""
    return document["scenario"] if document.get("generator") == "pacelab" and "scenario" in document else document


def with_paths_in(spec: ScenarioSpec, folder: Path) -> ScenarioSpec:
    """The scenario with the files that it names taken relative to `folder`."""

    def beside(name: Any) -> Any:
        # A scenario written on Windows must also open elsewhere.
        return str(folder / name.replace("\\", "/")) if isinstance(name, str) else name

    log = spec.log and spec.log.model_copy(update={"path": beside(spec.log.path), "bids": beside(spec.log.bids)})
    traffic = spec.traffic.model_copy(update={"profile": beside(spec.traffic.profile)})
    return spec.model_copy(update={"log": log, "traffic": traffic, "advertisers_file": beside(spec.advertisers_file)})


def build(
    spec: ScenarioSpec, options: ReadOptions, label: str, table: Any = None, budgets: Any = None, to_run: bool = True
) -> Scenario:
    """Read the files that the keys name, and make the scenario. `table` and `budgets` are data in place of files.

    With `to_run=False` the scenario is only to be solved. It then needs no horizon, and needs its log's times only if
    some budget depends on them.
    """
    return _assemble(spec, read_inputs(spec, Origin(options, label, table, to_run), budgets))


def rebuild(scenario: Scenario, spec: ScenarioSpec) -> Scenario:
    """The scenario under other settings, which list its advertisers. Its log is not read again unless it must be."""
    assert scenario._inputs
    if isinstance(market := scenario._inputs.origin.table, Market):
        return _from_market(market, spec)
    return _assemble(spec, reread(scenario._inputs, spec))


def _assemble(spec: ScenarioSpec, inputs: Inputs) -> Scenario:
    """Make the scenario from its keys and from what was read: its conditions, budgets, market and notes."""
    entries, log, label, to_run = inputs.entries, inputs.log, inputs.origin.label, inputs.origin.to_run
    options = replace(inputs.options, notes=list(inputs.options.notes))
    impressions = spec.impressions or (log.impressions if log else 1)
    horizon = spec.horizon or impressions
    if to_run and not (spec.horizon or spec.impressions or log):
        horizon = DEFAULT_HORIZON
        options.note(f"The scenario sets no impressions, so {horizon:,} are run, with budgets scaled along.")
    with located(label):
        conditions = _conditions(spec, inputs, options)
    money = spec.budget_scale * (horizon / impressions)
    given = period_budgets(entries, spec, log, conditions, options)
    unlimited = np.isinf(given)
    amounts = np.where(unlimited, 0, given) * money
    with located(label):
        with located("features"):
            features = build_features(spec.features) if spec.features else None
        if isinstance(own := inputs.origin.table, Market) and not isinstance(own.valuations, Table):
            features = features or own.features
        with located("auction"):
            auction = Auction(spec.auction.format, spec.auction.positions)

    def market_with(amounts: Floats) -> Market:
        with located(label):
            return Market(
                budgets=np.where(np.ptp(amounts, axis=0) > 0, amounts.mean(axis=0), amounts[0]),
                valuations=log.table if log else inputs.valuations,
                impressions=horizon,
                utility=[entry.spec.utility or spec.utility for entry in entries],
                features=features,
                reserve=spec.auction.reserve,
                names=[entry.spec.name for entry in entries],
            )

    if unlimited.any():
        ample = ample_budgets(market_with(amounts), entries, unlimited, options)
        amounts = np.where(unlimited, ample, amounts)
    uneven, campaigns = np.ptp(amounts, axis=0) > 0, {}
    for i, entry in enumerate(entries):
        with located(entry.place):
            own = tuple(amounts[:, i].tolist()) if uneven[i] else None
            campaigns[entry.spec.name] = build_campaign(entry.spec, spec, money, own)
    market = market_with(amounts)
    with located(label):
        conditions = replace(conditions, campaigns=campaigns)
        conditions.check(market, to_run)
        if spec.seat is not None:
            checks.choice("seat", spec.seat, market.names)
    own_policies = {entry.spec.name: build_policy(entry.spec.policy) for entry in entries if entry.spec.policy}
    if to_run and (kept := [f"{name} ({describe(one)})" for name, one in own_policies.items() if name != spec.seat]):
        options.note(f"{len(kept)} advertiser(s) keep a policy of their own in every run: {', '.join(kept[:10])}.")
    if log and log.sampled:
        options.note(
            f"The log is too large to solve exactly, so the reference is a sample: {log.table.rows:,} of its rows."
        )
    if log:
        note_days(spec, entries, log.timing, options)
        _note_auction(spec, log, options)
    return Scenario(
        title=spec.title or Path(label).name,
        market=market,
        auction=auction,
        conditions=conditions,
        policies=[build_policy(policy) for policy in spec.policy],
        own_policies=own_policies,
        seeds=range(spec.seed, spec.seed + spec.seeds),
        hard_budgets=spec.hard_budgets,
        hindsight=spec.hindsight,
        notes=options.notes,
        sampled=bool(log and log.sampled),
        _spec=spec,
        reference_kind=spec.reference,
        layouts=[*options.reports.values()] + ([overview(market, conditions, log)] if log else []),
        _inputs=inputs,
        _budgets=given,
        _built_from=(market, auction, conditions),
    )


def _note_auction(spec: ScenarioSpec, log: ValueLog, options: ReadOptions) -> None:
    """Say when a log is replayed under other rules than its own, only because those are the default."""
    auction, default = spec.auction, "format" not in spec.auction.model_fields_set
    auctionnet = {"pvindex", "pvalue"} <= {*map(heading_key, options.layouts["log"]["headings"][:100])}
    if log.prices is not None and default:
        rule = "In AuctionNet it pays the logged price, so" if auctionnet else "If it paid the logged price,"
        options.note(
            "The logged prices are replayed under first price only because that is the default, and a winner pays its "
            f"own bid. {rule} use --auction second-price; --auction first-price keeps the default."
        )
    elif auctionnet and log.prices is None and (default or (auction.format, auction.positions) == ("gsp", None)):
        rules = "auction, first price with one slot" if default else "weights of gsp"
        options.note(
            f"This AuctionNet file runs under the default {rules}. For its own auction of three slots, use "
            "--auction gsp --set 'auction.positions=[1, 0.8, 0.48]'."
        )


def _conditions(spec: ScenarioSpec, inputs: Inputs, options: ReadOptions) -> Conditions:
    """Everything but the campaigns, whose budgets depend on the run's length and periods."""
    with located("traffic.shifts"):
        shifts = [Shift(shift.start, build_features(shift.features), shift.end) for shift in spec.traffic.shifts]
    log = inputs.log
    timing, outcomes = (log.timing, log.outcomes) if log else (Timing(), None)
    if spec.outcomes == "drawn" and outcomes is not None:
        options.note("The log's outcomes were left out, since the scenario has them drawn.")
    return Conditions(
        duration=run_length(spec, inputs.entries, timing, options),
        profile=inputs.profile,
        shifts=shifts,
        ticks=timing.ticks or Conditions.ticks if spec.ticks is None else spec.ticks,
        order=spec.log.order if spec.log else None,
        times=timing.times,
        log=log.replay if log else None,
        prices=log.prices if log else None,
        outcomes="drawn" if spec.outcomes == "drawn" else outcomes,
        periods=timing.starts,
        forecast=spec.forecast,
    )
