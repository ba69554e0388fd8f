"""Regret: the utility of an advertiser's best bundle in hindsight, less its own."""
