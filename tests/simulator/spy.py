class Spy:
    """A policy that bids its value, and keeps what it was told. All advertisers share the one object."""

    def __init__(self):
        self.briefs, self.statuses = [], []

    def __deepcopy__(self, memo):
        return self

    def start(self, brief):
        self.briefs.append(brief)

    def on_tick(self, status):
        self.statuses.append(status)
        return 1.0
