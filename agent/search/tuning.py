"""What comes before what, and every number that the search is tuned by."""

# The price of one p.u., highest first. Each goal is scaled so that its own slopes are near 1.
LIMITS = 1000.0  # of a limit's excess, or a ramp's
SECURITY = 100.0  # that loses a proven outage, or leaves a limiter acting
RESERVE = 30.0  # of the room that the next hold needs. Without it, no next move is certified
LATER = 20.0  # of the room that proven outages need next, or of power that later steps lack
CURE = 10.0  # of an unproven outage's excess
BALANCE = 3.0  # that is left to balancing, so that an order is what its unit gives
LOSSES = 0.5  # beside a distance, or burning power would be a way to keep an output high
REACTIVE = 0.5  # of the reserve of Q that outages need, or a hold that is proven only in part
LEANING = 0.03  # of reserve at a limiter: if many neighbours lean on theirs, no box closes
LEAST_PRICE = 0.01  # of redispatch, so that a free unit still keeps to its schedule
TRAVEL = 0.001  # settles ties in favour of standing still

VOLTAGE_WORTH = 20.0  # of a p.u. of voltage, in p.u. of power: about a grid's admittance
CENTRING = 2.0  # of free voltages: on a limit, a start or a stop finds no room
WHILE_CURING = 0.1  # the goal's weight, while an outage can be cured

# The loop.
ROUNDS = 6  # of solving and certifying
SOLVES = 5  # in a round, while answers break limits that had no row
PARTS = 4  # of one answer that are tried
ENOUGH = 0.6  # of an answer: if this much is accepted, another round is not worth its time
SHORTEST = 0.01  # of an answer, for a solution to be looked for
SETTLED = 0.03  # a round that changes the gain by less than this share is the last
COVERS = (1.0, 0.5, 0.2, 0.0)  # shares of the load set to try a hold for
STILL = 1e-7  # p.u.; less is the solver's noise, and no order

# The rows.
NEAR = 0.1  # of a limit's span: one that is further inside gets no row yet
CLEARANCE = 0.002  # of its span: in any order, a move needs room to be made in
MORE_RESERVE = 0.5  # of the load set, which may jump before any setpoint arrives
JITTER = 1.5  # of a meter's bound, by which its next reading may be worse
USED = 0.9  # of any room that is only estimated
GROWTH = 1.25  # of a margin that a certificate has shown to be needed
NEGLIGIBLE = 0.003  # of a row: smaller terms are left out, which keeps the program sparse
LARGEST_TERMS = 10  # in any order, a row's other terms count at the mean of their kind
STRAIN = 6.0  # how much more a p.u. of voltage adds to the errors than one of power
PROBE = 0.15  # of every control's reach: a move at which the errors are first estimated
SPREAD = 0.04  # by which the residual may differ from the last answer's

# Outages.
TIGHT = 0.03  # of a limit: an outage that comes this close is bounded at its own solution
OUTAGES_A_LIMIT = 3  # that get rows: the worst few stand in for the rest
ROWS_AN_OUTAGE = 8
LEFT_OUT = 0.15  # what a certificate adds to a row's terms, until one says better
REACTIVE_RESERVE = 0.4  # of half of each range of Q
LARGE_GRID = 200  # buses, from which assessing every outage costs more than the search

# Later steps.
WANDER = 0.5  # of the load set, times the root of the steps: how far a forecast may be off
DOUBT = 0.1  # of the price of limits in a schedule. A tap steps only to gain more
MOST_STEPS = 16  # of taps and shunts that are tried in one decision
STORE_SPREAD = 0.2  # what is left in a store is worth this much more when empty than when full
