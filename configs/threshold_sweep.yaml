# The paper's channel: from which size does D₁ locate an outlier?
experiment: threshold_sweep
title: Outcomes against the outlier's size
seed: 1
code: {family: construction1, n: 129}
decoder: {kind: d1, thresholds: tight}   # `paper` gives Theorem 2's, about twice as large
noise: {kind: uniform, delta: 1.0}       # uniform | extreme | adversarial | gaussian
budget: {trials: 1e5}
sweep:                                   # any key: a list, or {from, to, points, scale}
  outlier.ratio: [0, 100, 300, 500, 600, 650, 665, 675, 685, 700, 740, 900, 1200]
