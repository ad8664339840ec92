# Set Δ/δ by hand: a lower one catches more outliers, until the decoder names healthy columns.
experiment: threshold_sweep
title: Outcomes against the decoder's Δ/δ
seed: 1
code: {family: construction1, n: 129}
decoder: {kind: d1, thresholds: tight}
noise: {kind: extreme, delta: 1.0}       # ±δ at random; `adversarial` breaks any ratio below 739.6
outlier: {ratio: 0, up_to: 1500}         # each |e|/δ is uniform between these
budget: {trials: 1e5}
sweep:
  decoder.ratio: [70, 90, 110, 130, 160, 200, 300, 500, 740, 1000, 1439]
