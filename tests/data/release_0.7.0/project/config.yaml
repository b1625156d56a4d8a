seed: 5
studies:
  plain:
    N: [2, 4, 12]
    lambda: [0.5, 2]
    distribution: [exponential, lognormal]
    alpha: 0.8
    observables: [mean_time, blocked]
    t: [3, 100]
  bundles:
    N: 3
    lambda: [0.2, 2]
    distribution: [exponential, gamma]
    alpha: 2
    channels: 2
    reopen_after: [5, .inf]
    precision: 0.05
    max_entries: 1e7
  daily_refusal:
    N: 6
    lambda: [1, 4]
    distribution: [exponential, gamma]
    alpha: 2
    when_full: refuse
    schedule: {durations: [40, 60], factors: [1, 0.2]}
    observables: refused_share
    precision: 0.05
    max_entries: 1e7
  rare:
    N: [5, 30]
    lambda: 0.7
    distribution: weibull
    alpha: 1.5
    transit: [fixed, exponential]
    methods: rare_event
    precision: 0.03
  safe_rate:
    N: [3, 5]
    distribution: gamma
    alpha: 2
    size: {find: rate, risk: 0.05, at: 1000}
