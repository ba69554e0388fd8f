"""The tuned numbers of the interior-point method, each with its reason.

They affect speed and robustness alone. No setting can make a wrong answer pass, for the certificate uses none.
"""

# The search (search.py)

# A certificate this good is at the level of rounding, so the search ends at once.
GOAL_RESIDUAL = 1e-11
# A path that cannot reach that ends with this, which leaves a hundredfold margin to the tolerance.
ACCEPTABLE_RESIDUAL = 1e-9
# Unless the best answer is this good, the search starts again with shorter steps.
RETRY_RESIDUAL = 1e-8
# How far a step may go towards the boundary, in each attempt. Short steps are slow, but stay near the central path.
STEP_FRACTIONS = (0.99, 0.8, 0.5)
# From this error down, winning lines can be told from losing ones, so polishing is worth a try.
POLISH_ERROR = 1e-8
# Where bids are close the losers' slacks are small, so the error must also be below this share of the guess's error.
POLISH_SHARE = 5e-7
# This many steps are allowed from POLISH_ERROR on. A path that needs more has stalled on rounding.
FINAL_STEPS = 25
# The working set is first checked when the error is this share of the initial slack, to waste little of a path.
FIRST_CHECK = 0.005
# The error must fall by this factor between checks, since each check is a pass over the market.
CHECK_INTERVAL = 10
# A line outside the working set is violated if it outbids the price by this many times the error, and by more than
# ACCEPTABLE_RESIDUAL. Less may be the iterate's own inaccuracy.
VIOLATION_FACTOR = 10

# The central path (central_path.py)

# Paths take 10 to 60 steps. One that takes this many is not converging.
MAX_STEPS = 200
# The least resistance of a link, per unit of spend. Stiffer links would amplify rounding errors into flows of money.
REGULARISATION = 1e-10
# The path aims no lower, as slacks of this size are differences of rounded logs.
MIN_COMPLEMENTARITY = 1e-13
# Each step aims for at least this share of the present complementarity, which keeps it off the boundary.
MIN_CENTRING = 1e-3
# Prices are the exponentials of the logs, so a longer step in a log multiplier outruns the linear model.
MAX_LOG_STEP = 2.0
# A weight falls at most this many times faster than its spend, where the linear model would make it negative.
MAX_WEIGHT_LAG = 4
# Weights are corrected until spend is off by this share of the complementarity, or by MAX_MISMATCH if that is less.
MISMATCH_SHARE = 0.1
MAX_MISMATCH = 1e-2
# That takes two or three Newton steps. Each may change a weight by this factor at most, so that it stays positive.
MATCHING_STEPS = 8
MAX_WEIGHT_FACTOR = 10

# Polishing (polishing.py)

# Newton's method converges in two or three steps, and each further one drops lines that were wrongly kept.
POLISH_STEPS = 12
# Residuals of a hundred rounding errors, or changes in weights this small, cannot be improved upon.
POLISHED_RESIDUAL = 3e-14
POLISHED_CHANGE = 1e-11
# The conductance of a winning line per unit of spend. It is finite, so that weights which ties leave free stay put.
POLISH_CONDUCTANCE = 1e9
# A line whose weight a step would cut to less than this share is losing, and is dropped.
VANISHING_WEIGHT = 1e-6

# Newton's equations (newton_system.py, laplacian.py)

# Up to this many nodes, a dense Cholesky factor is quicker than conjugate gradients.
DENSE_NODES = 500
# Beyond that, its time is that of nodes ** 3 in units of which conjugate gradients take this many for each edge.
EDGE_COST = 50_000
# A flat piece with more lines stays a node, since eliminating it would join every pair of them.
MAX_ELIMINATED_LINES = 6
# Shares of the diagonal that are added in turn until rounding no longer makes a pivot negative.
PADDINGS = tuple(4e-16 * 30.0**power for power in range(6))
# A current that passes along a ladder this weakly is lost in rounding, and would end in slow subnormal arithmetic.
NEGLIGIBLE_TRANSFER = 1e-60
# Conjugate gradients stop when each node's residual, over its budget, is this share of the iterate's error.
FORCING = 0.01
# With the approximate factor they take 5 to 40 iterations. The next step mends what this many leave undone.
MAX_CG_ITERATIONS = 200
# With this many edges for each node, the elimination costs hundreds of iterations, and a random graph is so well
# connected that its diagonal often does as well. So the diagonal is tried first, for this many iterations.
WELL_CONNECTED = 10
DIAGONAL_ITERATIONS = 60

# Screening (screening.py)

# Up to this many lines, it is quicker to carry all of them than to choose.
FEW_LINES = 6_000
# Lines added in a round, for each piece and for each advertiser. Few more than this win in a typical market.
LINES_PER_PIECE = 8
LINES_PER_ADVERTISER = 8
# All pieces together add at most this many in a round, on top of the advertisers' lines. Only ties reach it.
LINES_PER_ROUND = 100_000
# A long table of ties adds one for each so many rows, which is about the share that a sample misplaces.
ROWS_PER_TIED_LINE = 40
# A third round means that valuations are very alike. From then on, quotas and margins grow by this factor.
WIDENING = 3
# After this many such rounds, the quotas exceed the size of any market.
MAX_WIDENINGS = 20
# Screening ignores a piece's lines whose log bid is further than this below the price.
MAX_MARGIN = 0.36
# A piece too thin to register in floats must still have a price, so it counts as this share of all impressions.
MIN_SUPPLY = 1e-100

# The first guess (first_guess.py)

# The power of the bids is doubled this many times. Further on, these simple updates converge too slowly.
DOUBLINGS = 6
# Where all lines are carried, the guess need only be of the right order.
DOUBLINGS_FOR_FEW_LINES = 2
UPDATES_PER_DOUBLING = 4
# Where a sloping piece is probed. Lines that win do so towards an end, where they are highest.
PROBES = (0.12, 0.88)
# An update corrects spend by this factor at most. The first ones, which find the units, may correct it by its cube.
MAX_SPEND_FACTOR = 100
# A share this small is taken as 0, which avoids slow subnormal arithmetic.
NEGLIGIBLE_SHARE = 1e-9
# The log multipliers are then about this wrong.
ROUGH_ERROR = 0.02
# Bids this close are taken as tied, and screening picks among them at random.
ROUGH_BLUR = 0.001
# A sample has this many lines, which take a few milliseconds a pass, and is used if the market is several times that.
SAMPLE_LINES = 1_000_000
MIN_SAMPLING_GAIN = 4
# A table's sample has at least this many rows for each advertiser, which puts its spend within about 7%.
SAMPLE_ROWS_PER_ADVERTISER = 200
# Valuations on their own knots change little from piece to piece, so this many stand for all of theirs.
SAMPLE_PIECES = 1_000
# A sample of m rows misplaces about √(m n) of them, so cooling on it ends when its rivals are this many times that.
SAMPLE_RIVALS = 10

# Annealing (annealing.py)

# A line matters if its log bid is within this many temperatures of the price. Its share is then above 1e-4.
MARGIN = 9.0
# The temperature falls by this factor from one level to the next. It falls by the square after a level at which nearly
# all log multipliers moved less than PREDICTABLE_MOVE temperatures, since extrapolation is then reliable.
COOLING = 4.0
PREDICTABLE_MOVE = 0.15
# The last level overshoots its aim by this factor, so that another is seldom needed.
LAST_COOLING = 1.5
# Cooling has stagnated if a level keeps this share of the rivals. Without ties it keeps about 1 / COOLING.
STAGNATION = 0.5
# Bids that still share a piece at this temperature are tied, as far as the certificate can tell.
MIN_TEMPERATURE = 1e-10
# Cooling ends when the rivals are this few for each advertiser, or FEW_LINES. An equilibrium needs about one each.
RIVALS_PER_ADVERTISER = 6
# A level takes two to four Newton steps. The next level takes over whatever this many leave undone.
SMOOTHING_STEPS = 10
# A step that moves no bid by this many temperatures against the rest is the last, since the margin is far wider.
FINAL_MOVE = 1.5
# A level counts as solved if no more than this share of the bidders still moves. The next level carries them on.
STRAGGLERS = 0.02
# In one level, a bidder moves at most this many times the distance for which its close bids were collected.
MAX_MOVE = 4.0
# A log multiplier within this many temperatures of a bound is at it.
AT_BOUND = 1e-2
# A level keeps at most this many contested pieces for each advertiser, as a weighted sample. That bounds its memory
# where a long table is full of ties, and still puts contested spend within about half a percent.
CONTESTED_PER_ADVERTISER = 40_000
# Conjugate gradients cut the residual of each step by this factor, or stop after this many iterations.
SMOOTHING_FORCING = 0.03
SMOOTHING_CG_ITERATIONS = 100
# A step that overshoots is halved at most this often.
BACKTRACKS = 6
# The last level is repeated at most this often for advertisers who moved further than the margin allowed for.
REPEATS = 4
# The path starts no nearer to the boundary, since its first steps must still be able to move money between ties.
MIN_INITIAL_SLACK = 1e-6
