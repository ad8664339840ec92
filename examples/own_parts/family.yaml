# A code family of your own, beside Construction 1.
experiment: code_comparison
title: My family beside Construction 1
sweep:
  code.family: [construction1, "my_family:spiral"]
  code.k: [16, 32, 64, 128]
