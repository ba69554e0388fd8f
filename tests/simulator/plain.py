"""The auctions and the policies' rules as the manual states them, in plain Python and one impression at a time."""

import math

import numpy as np


class Plain:
    def __init__(self, brief):
        self.brief, self.rate, self.multiplier = brief, brief.budget / brief.impressions, 1.0
        self.seen = self.won = self.spend = 0

    def settle(self, paid, value):
        self.seen, self.won, self.spend = self.seen + 1, self.won + value, self.spend + paid
        self.learn(paid)

    def learn(self, paid):
        pass

    def tick(self, planned):
        pass


class Sda(Plain):
    def __init__(self, brief):
        super().__init__(brief)
        self.multiplier = brief.upper

    def learn(self, paid):
        wanted = self.rate * self.seen / self.won if self.won else math.inf
        self.multiplier = min(max(wanted, self.brief.lower), self.brief.upper)


class Adaptive(Plain):
    def __init__(self, brief):
        super().__init__(brief)
        self.offset, self.multiplier = float(brief.quasilinear), brief.middle
        self.mu = 1 / brief.middle - self.offset
        self.least, self.most = 1 / brief.ceiling - self.offset, 2 / brief.lower
        self.unit = 1 / (math.sqrt(brief.impressions) * self.rate)

    def move(self, gap):
        return self.mu - 0.25 * self.unit / self.brief.middle * gap

    def learn(self, paid):
        self.mu = min(max(self.move(self.rate - paid), self.least), self.most)
        self.multiplier = 1 / (self.offset + self.mu)


class Euclidean(Adaptive):
    def move(self, gap):
        self.most = math.inf
        return self.mu - 0.5 * self.unit / self.brief.middle * gap


class Entropic(Adaptive):
    def move(self, gap):
        return max(self.mu * math.exp(-0.5 * self.unit * gap), 1e-6 * self.offset)


class Pid(Plain):
    def __init__(self, brief):
        super().__init__(brief)
        self.multiplier, self.total = brief.middle, 0.0

    def tick(self, planned):
        brief = self.brief
        gap = (planned - self.spend) / (brief.budget / brief.ticks)
        wanted = brief.middle * math.exp(0.02 * gap + 0.001 * (self.total + gap))
        self.multiplier = min(max(wanted, brief.lower / 2), brief.ceiling)
        if not (wanted > brief.ceiling and gap > 0) and not (wanted < brief.lower / 2 and gap < 0):
            self.total += gap


def sell(market, values, times, ticks, bidders, auction):
    """Spend (n), and what each advertiser's bundle is worth to each (n x n, owners in columns)."""
    worth, ticks = np.zeros((market.count, market.count)), list(ticks)
    for time, row in zip(times, values):
        while ticks and ticks[0][0] <= time:
            share = ticks.pop(0)[1]
            for bidder in bidders:
                bidder.tick(share * bidder.brief.budget)
        bids = [min(one.multiplier * value, one.brief.budget - one.spend) for one, value in zip(bidders, row)]
        ranked, sales = sorted(range(market.count), key=lambda i: -bids[i]), {}
        below, weights = [max(bids[i], market.reserve) for i in ranked[1:]], [*auction.positions, 0]
        for k, (winner, weight) in enumerate(zip(ranked, auction.positions)):
            if bids[winner] > 0 and bids[winner] >= market.reserve:
                price = bids[winner] if auction.format == "first-price" else below[k]
                if auction.format == "vcg":
                    price = sum((weights[j] - weights[j + 1]) * below[j] for j in range(k, len(weights) - 1)) / weight
                sales[winner] = weight * price, weight * row[winner]
                worth[:, winner] += weight * row
        for i, bidder in enumerate(bidders):
            bidder.settle(*sales.get(i, (0, 0)))
    return np.array([bidder.spend for bidder in bidders]), worth
