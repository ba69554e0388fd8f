"""Replay iPinYou's campaign 2997, beside a published table and the exact optimum.

The log is from iPinYou's 2013 contest, as prepared for Cai et al., "Real-Time Bidding by Reinforcement Learning in
Display Advertising" (WSDM 2017), in github.com/han-cai/rlb-dp. Each line has a click, a market price and a predicted
click rate. The published figures are that repository's, for periods of 1,000 auctions and 1/32 of the logged cost.
"""

import argparse
import json
import tempfile
from pathlib import Path

from scenarios import compare, load_scenario
from simulator import make_policy

MCPC = make_policy("fixed", multiplier=14205.68)
PUBLISHED_MCPC = {"wins": 14_752, "outcomes": 48, "revenue": 307_751}
PUBLISHED_BEST_CLICKS = (78, 80)
OPTIMUM = 170.288
LEARNERS = ("predictive", "pid", "adaptive", "mirror-descent", "sda")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path, help="the campaign's test log")
    log = {"columns": {"outcome": "1", "price": "2", "value": "3"}, "period_rows": 1000}
    document = {
        "auction": {"format": "second-price"},
        "log": log | {"path": str(parser.parse_args().log.absolute())},
        "advertisers": [{"name": "campaign", "budget": 1969}],
    }
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "campaign.json")).write_text(json.dumps(document))
        scenario = load_scenario(file)
    policies = {"mcpc": MCPC} | {name: name for name in LEARNERS}
    comparison = compare(scenario.market, policies, auction=scenario.auction, conditions=scenario.conditions)
    table, optimum = comparison.summary.set_index("policy"), comparison.equilibrium.value[0]

    print(f"{'':16}{'of optimum':>10}{'wins':>8}{'clicks':>8}{'cost':>9}")
    for policy, row in table.iterrows():
        print(f"{policy:16}{row['value_share']:10.1%}{row['wins']:8,.0f}{row['outcomes']:8.0f}{row['revenue']:9,.0f}")
    agrees = all(round(table.loc["mcpc", name]) == figure for name, figure in PUBLISHED_MCPC.items())
    published = "{wins:,} wins, {outcomes} clicks and a cost of {revenue:,}".format(**PUBLISHED_MCPC)
    print(f"\nrlb-dp (Cai et al., 2017) publishes {published} for mcpc: {'the same' if agrees else 'DIFFERENT'}.")
    print("Its best bidders get {} and {} clicks.".format(*PUBLISHED_BEST_CLICKS))
    print(f"The optimum's value is {optimum:.3f}; expected {OPTIMUM}.")
    shaded = compare(scenario.market, ("shading", "predictive", "pid"), conditions=scenario.conditions).summary
    shares = (f"{row.policy} {row.value_share:.1%}" for row in shaded.itertuples())
    print(f"Under first price, of the best single multipliers' value: {', '.join(shares)}.")
    raise SystemExit(0 if agrees and round(optimum, 3) == OPTIMUM else 1)
