"""Every threshold by which `auto` chooses, with its reason.

Seconds are the algorithms' own estimates of their cost, never measured, so the choice is the same
on every machine. Changing one may change which stored points a study needs.
"""

# How precise an answer must be.

# With this standard error, a sampled value is within 1% nearly always.
PRECISION = 0.004
# A computed value with this relative error is better than sampling would soon give.
GOOD_ENOUGH = 1e-3
# So is one that is finer than a coarse target by this factor.
FAR_FINER = 4
# A sampled error is itself noisy, so a value is accepted at up to this multiple of the target.
TARGET_SLACK = 2

# The order of the computed methods.

# `exact` is worth waiting this long for before sampling, since it gives all digits.
SENSIBLE_SECONDS = 30
# It is worth this long if sampling has given no more than a bound.
LAST_RESORT_SECONDS = 4 * SENSIBLE_SECONDS
# Below this nobody notices the wait. Above it, `exact` gives way to a far quicker `numerical`.
QUICK_SECONDS = 0.5
# The same for someone who has said what precision will do, and so does not want all digits.
QUICK_SECONDS_AT_A_PRECISION = 0.05
# Estimates of cost are rough, so only a method that is quicker by this factor changes the order.
FAR_QUICKER = 2

# The order of the sampled methods.

# `rare_event` goes first if N entries in a row block with a smaller chance than these. A curve
# needs it to be rarer, since simulation stops each run at the last time.
RARE_FOR_A_MEAN, RARE_FOR_A_CURVE = 0.1, 0.01
# It also goes first if so few runs would have blocked by the first time asked.
RARE_BY_THE_FIRST_TIME = 0.05
# The method that suits the rarity keeps its place unless it takes longer than this.
SLOW_SAMPLING_SECONDS = 1.0
# With gaps of a smaller relative spread and a likely blockage, the weights of `rare_event` are so
# skewed that a few runs understate its error. Simulation is then tried too.
NEARLY_PERIODIC = 0.02
# The second is tried only if it should bring the error down to this share.
WORTH_A_TRY = 0.7

# How much is sampled.

# What the default budget of entries takes, roughly.
BUDGET_SECONDS = 6
# Unless told a precision, `auto` eases its own, as far as 1%, to what takes about this long. One
# question on a related system waits no longer for a computed method, if sampling is quick.
PATIENCE_SECONDS = 3
# No budget would see a run survive with a smaller chance, so less is spent on a bound for it.
UNSEEN, BUDGET_FOR_A_BOUND = 1e-9, 10**8
# For one question, as opposed to a study, it eases further: a person is waiting.
HURRIED_SECONDS, HURRIED_PRECISION = 1.0, 0.018
# With other gaps than Poisson's, the rarity of a related system is known only roughly. Simulation
# may take this many times its estimate, so a person who waits is better served by `rare_event`.
SIMULATION_MAY_OVERRUN = 10
# An approximation adds an error of its own, for which this leaves room.
BESIDE_A_MODEL_ERROR = 0.013
# An error beyond this multiple of the hurried precision is worth a second try, which aims at that
# share of it, if it will draw no more entries than this: about two seconds' worth.
NEARLY_MET, SECOND_TRY, ENTRIES_OF_A_SECOND_TRY = 1.1, 0.9, 3 * 10**8
# If 1% would take this long, the default budget would most likely see no event at all.
HOPELESS_SECONDS, BUDGET_WHEN_HOPELESS = 1e6, 2 * 10**7
