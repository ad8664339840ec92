# The paper's Table 1 with exact values: Γ₂ against n, and Δ/δ against redundancy.
experiment: code_comparison
title: The code families, side by side
cases:                                   # keys that change together
  - {code.family: checksum}
  - {code.family: mds}
  - {code.family: construction1}
  - {code.family: packing, code.r: 3}
  - {code.family: packing, code.r: 4}
  - {code.family: packing, code.r: 6}
  - {code.family: packing, code.r: 8}
  - {code.family: spherical}
  - {code.family: weight2}
  - {code.family: disjunct, code.m: 2}
sweep:
  code.k: [16, 32, 64, 128, 256]
