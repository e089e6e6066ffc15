# The numerical section of Ben Hammouda, Moraes and Tempone, "Multilevel Hybrid Split-Step Implicit Tau-Leap".

# Each list of tolerances is [Example 1's, Example 2's].
presets:
  quick:
    work_tolerances: [[0.1, 0.05, 0.02], [0.08, 0.04, 0.02]]
    interface_tolerances: [[0.05], [0.04]]
    coverage_tolerances: [[0.2, 0.1, 0.05], [0.32, 0.16, 0.08]]
    gain_tolerance: 0.02     # of hybrid against explicit, without a control
    work_replicates: 1
    coverage_replicates: 100
    level_replicates: 32     # pooled, for the statistics of each level
    interfaces: 3            # values of L^int, from the coarsest stable explicit level
    rock_levels: [1, 3, 5, 7, 9]
  full:
    work_tolerances: [[0.05, 0.02, 0.01, 0.005], [0.04, 0.02, 0.01, 0.005]]
    interface_tolerances: [[0.01, 0.005], [0.01, 0.005]]
    coverage_tolerances: [[0.05, 0.02, 0.01, 0.005], [0.04, 0.02, 0.01, 0.005]]
    gain_tolerance: 0.02
    work_replicates: 10
    coverage_replicates: 100
    level_replicates: 512
    interfaces: 3
    rock_levels: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
  tiny:                      # to try a set-up; too few samples for any conclusion
    work_tolerances: [[1.0, 0.5], [1.0, 0.5]]
    interface_tolerances: [[1.0], [1.0]]
    coverage_tolerances: [[1.0, 0.5], [1.0, 0.5]]
    gain_tolerance: 0.5
    work_replicates: 1
    coverage_replicates: 4
    level_replicates: 1
    interfaces: 1
    rock_levels: [3, 5]

# `published` holds the figures of the paper's text and tables, by TOL. Work is in seconds of MATLAB.
examples:
  - title: Example 1
    model: decay_dimerization
    exact: 15.474467  # from the master equation
    path: [S1, S2, S3]
    published:
      explicit_step_limit: 2.3e-4
      coarsest_explicit: 10
      constants: {gamma: 2.6, eta: 1.8, beta: 2.6}
      variances:  # by level, extrapolated from the first three
        implicit: {1: 3.1, 2: 1.7, 3: 0.9, 4: 0.49, 5: 0.26, 6: 0.14, 7: 0.077, 8: 0.041}
        explicit: {11: 4.1e-2, 12: 1.9e-2, 13: 8.2e-3, 14: 3.7e-3, 15: 1.6e-3, 16: 7e-4, 17: 3e-4, 18: 1e-4}
      finest_level:
        implicit: {0.05: 5, 0.02: 6, 0.01: 7, 0.005: 8}
        explicit: {0.05: 12, 0.02: 13, 0.01: 14, 0.005: 15}
      samples:  # of the multilevel implicit estimator from level 0 up, by control
        none:
          0.05: [6.7e5, 1.2e5, 5.8e4, 3.3e4, 1.7e4, 8.8e3]
          0.02: [3.5e6, 9.4e5, 4.6e5, 2.6e5, 1.3e5, 7.0e4, 3.5e4]
          0.01: [2.4e7, 3.9e6, 1.9e6, 1.0e6, 6.1e5, 3.1e5, 1.7e5, 8.7e4]
          0.005: [1.0e8, 1.9e7, 9.3e6, 5.2e6, 2.7e6, 1.4e6, 7.3e5, 3.9e5, 2.0e5]
        time_change:
          0.05: [1.1e5, 1.1e5, 5.7e4, 2.8e4, 1.6e4, 8.0e3]
          0.02: [8.1e5, 8.5e5, 4.4e5, 2.1e5, 1.2e5, 6.1e4, 3.1e4]
          0.01: [4.0e6, 3.9e6, 2.0e6, 1.0e6, 5.5e5, 2.9e5, 1.5e5, 7.7e4]
          0.005: [1.7e7, 1.9e7, 1.0e7, 4.6e6, 2.6e6, 1.3e6, 6.7e5, 3.6e5, 1.9e5]
      control_gain: 6  # in samples on level 0
      hybrid_gain: 3
      work:
        explicit: {0.05: 500, 0.02: 3900, 0.01: 1.7e4, 0.005: 8.6e4}
        implicit: {0.05: 150, 0.02: 1300, 0.01: 5.9e3, 0.005: 3.1e4}
        single: {0.05: 87, 0.02: 1400, 0.01: 1.1e4, 0.005: 8.9e4}
      interface_work:  # by L^int
        0.01: {10: 7.2e3, 11: 8.7e3, 12: 1.1e4}
        0.005: {10: 2.8e4, 11: 3.2e4, 12: 3.9e4}
  - title: Example 2
    model: fast_isomerization
    exact: 60.653066  # in closed form
    against_rock: true
    published:
      explicit_step_limit: 1e-5
      coarsest_explicit: 11
      constants: {gamma: 2.8, eta: 2.0, beta: 2.8}
      hybrid_gain: 7
      work:
        explicit: {0.04: 170, 0.02: 890, 0.01: 5300, 0.005: 2.2e4}
        implicit: {0.04: 5, 0.02: 24, 0.01: 110, 0.005: 530}  # 24 is printed as 240; the ratios imply 24
        single: {0.04: 18, 0.02: 140, 0.01: 770, 0.005: 6000}
      interface_work:
        0.01: {11: 940, 12: 990, 13: 1300}
        0.005: {11: 3200, 12: 3300, 13: 3600}
