seed: 12
studies:
  plain:
    N: [2, 3]
    lambda: 0.8
    distribution: [exponential, gamma]
    alpha: 2
    methods: [simulation, exact, numerical, rare_event, erlang_lower, auto]
    observables: [mean_time, survival]
    t: [1, 2.5]
    runs: 2000
  stays:
    N: 4
    lambda: 0.5
    transit: [exponential, lognormal]
    transit_cv: 0.5
    methods: [simulation, exact, numerical, rare_event, auto]
    observables: [mean_time, blocked]
    t: [2.5]
    runs: 2000
  schedule:
    N: 2
    lambda: 0.2
    schedule: {durations: [2, 3], factors: [0.5, 2]}
    methods: [simulation, exact, rare_event]
    observables: [mean_time, blocked]
    t: [4]
    runs: 2000
  reopening:
    N: 3
    lambda: 1
    reopen_after: 2
    methods: [simulation, exact, rare_event]
    observables: [mean_time, throughput, availability]
    runs: 2000
  counterflow:
    lambda: 1
    counter_rate: 0.5
    methods: [simulation, exact]
    observables: [mean_time, blocked]
    t: [2.5]
    runs: 2000
  bundles:
    N: 2
    lambda: 1
    channels: 3
    routing: [open, any]
    methods: [simulation, exact]
    observables: [mean_time, open_fraction]
    t: [2.5]
    runs: 2000
  measured:
    data: {file: gaps.csv, holds: gaps}
    N: 3
    methods: [numerical]
