# False alarms under Gaussian noise, down to 1e-12 and below, by importance sampling.
experiment: threshold_sweep
title: Rare false alarms
code: {family: construction1, n: 129}
noise: {kind: gaussian, delta: 1.0}      # δ is σ here
outlier: {ratio: 0}                      # above 0, it is the misses that are estimated
sampling: importance
budget: {trials: 1e6, precision: 0.02}   # stop once the interval is within ±2%
sweep:
  decoder.theta: {from: 20, to: 55, points: 8}
