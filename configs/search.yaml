# The smallest outlier that each decoder locates 99.9% of the time, found without a grid.
experiment: threshold_sweep
title: The smallest outlier that is located
code: {family: construction1, n: 129}
noise: {kind: uniform}
search: {located: 0.999}
budget: {trials: 3e4}
sweep:
  decoder:                               # a value may be a whole section
    - {kind: d1, thresholds: paper}
    - {kind: d1, thresholds: tight}
    - {kind: optimal}
    - {kind: d1, thresholds: statistical}
