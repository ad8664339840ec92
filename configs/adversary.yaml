# The tight θ cannot be lowered: an adversary breaks D₁ at 0.999 of it, and not at θ itself.
experiment: threshold_sweep
title: The adversary
code: {family: construction1, n: 129}
noise: {kind: adversarial}
outlier: {ratio: worst}                  # the adversary also picks the column and the size
budget: {trials: 1e4}
sweep:
  decoder.theta: [672.6, 673.278]        # the tight θ is 673.27769
