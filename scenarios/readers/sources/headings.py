"""The usual headings of each role, in order of preference and as `heading_key` spells them.

They include the headings of the public iPinYou and AuctionNet logs.
"""

import re
from itertools import chain

# These may number the rows of a long table, rather than its impressions.
ROW_IDS = ("bidid", "id", "uuid", "row", "rownumber", "index", "#", "no", "no.", "nr", "item")
_USUAL = {
    "impression": "impression impressionid impressionno impressionnumber impid imp pvindex requestid bidrequestid "
    f"request auctionid auction {' '.join(ROW_IDS)}",
    "advertiser": "advertiser advertisers advertisername advertiserid advertisernumber campaign campaignname "
    "campaignid bidder bidderid buyer name",
    "value": "value pvalue pctr predictedctr pcvr valuation bid",
    "time": "timestamp datetime time ts date eventtime createdat timestepindex timestep hour hours hourofday",
    "budget": "budget budgets totalbudget",
    "supply": "supply",
    "segment": "segment keyword segmentid keywordid query",
    "price": "price payprice payingprice marketprice winprice winningprice",
    "outcome": "outcome outcomes click clicks clicked conversion conversions conversionaction",
    "period": "period deliveryperiodindex episode",
    "target_cost": "targetcost cpaconstraint targetcpa",
}
HEADINGS = {role: headings.split() for role, headings in _USUAL.items()}
KNOWN_HEADINGS = frozenset(chain(*HEADINGS.values()))
OF_BIDDING = ("price", "outcome", "period")
# If two columns have usual headings for one role, a decisive one wins and a vague one loses, without a question.
DECISIVE = re.compile(
    r"(impression|advertiser|valu|outcome|traffic).*|p(value|vindex)|budget|segment|period|targetcost"
)
VAGUE = frozenset([*ROW_IDS, "name", "rate", "count"])
# AuctionNet's impression ids are unique only within these columns. Its price was set by the log's own advertisers.
SCOPES = ("deliveryperiodindex", "timestepindex")
INSIDE_PRICE = "leastwinningcost"
ID_HEADING = re.compile(r"(?i:unnamed: ?[\d.]+|level_\d+|__.*index.*__|.*[\s_.-]id)|.*[a-z]I[dD]")
DAILY = re.compile(r"(?i)daily|(per|/|mode)[ _]?day|^day$|tages|täglich|quotidien|di[aá]ri[oa]|giornalier")
