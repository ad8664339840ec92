# A decoder that checks its answer, beside D₁ alone: one outlier in the grey zone, and two large ones.
experiment: threshold_sweep
title: D₁ with and without verification
seed: 1
code: {family: construction1, n: 129}
noise: {kind: gaussian}                  # σ = 1 on each column, so each ratio is in σ
decoder: {thresholds: statistical, false_alarm: 1e-4}
budget: {trials: 100000}
sweep: {decoder.verify: [false, true]}
cases:
  - {outlier: {ratio: 30, up_to: 60}}
  - {outlier: {ratio: 60, up_to: 100}}
  - {outlier: {ratio: 100, up_to: 200}}
  - {outlier: {ratio: 300, up_to: 600}}
  - {outlier: {ratio: 1000, up_to: 2000}}
  - {outlier: {ratio: 300, up_to: 600, count: 2}}
  - {outlier: {ratio: 1000, up_to: 2000, count: 2}}
