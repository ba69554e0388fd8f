"""Regret: the utility of an advertiser's best bundle in hindsight, less the utility that it won.

An *offer* is some value that an advertiser could have bought at some price. Its best bundle is a fractional knapsack of
offers, filled by rising price per value. Offers are pooled in narrow bins of that ratio, so the result is approximate
only in the pool in which a limit is reached. `offers` finds them in each block of auctions, `pools` stores them,
`bundles` solves the knapsacks, and `observer` works out three measures:

regret        prices every slot at the bid to beat, within each period's budget and any target. It counts what bid
              shading would have saved, so it stays above 0 at an equilibrium under first price and GSP.
optimum       is the utility of the best such bundle that also keeps to daily budgets and the times of top-ups.
price_regret  counts only what pacing can change, and tends to 0 at an equilibrium. It keeps the same limits as
              `optimum`, and uses the advertiser's own estimates. A slot that it won costs the price that it paid,
              and the slots below that one are not offered.
"""
