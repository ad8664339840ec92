# A disjunct code locates two outliers in one word.
experiment: threshold_sweep
title: Two outliers in a word
code: {family: disjunct, k: 64, m: 4}    # m = 2τ + σ
noise: {kind: extreme}
outlier: {count: 2}
budget: {trials: 1e5}
sweep:
  outlier.ratio: [2, 5, 8, 11, 14, 17, 20.01, 30]
