# A decoder of your own, beside D₁. Both see the same words.
experiment: threshold_sweep
title: My decoder beside D₁
code: {family: construction1, n: 129}
budget: {trials: 2e4}
cases:
  - {decoder.kind: d1}
  - {decoder.kind: "my_decoder:LeastResidual", decoder.options.threshold: 4}
sweep:
  outlier.ratio: [0, 20, 50, 100, 200, 400, 600, 700, 800]
