# Each weight mapping under errors of one size and proportional ones, with and without the code.
experiment: fault_injection
title: The mappings under two kinds of noise
seed: 1
weights: {random: {rows: 128, columns: 125}}
decoder: {thresholds: statistical, correction: retry}
crossbar: {variation: 0.02, read_noise: 0.01, adc_bits: 8}
faults: {kind: transient, rate: 1e-3, multiple: {from: 2, to: 100}}
tolerance: {absolute: 15}                # one for all, since the mappings' own σ differ
budget: {chips: 20, reads: 4000}
sweep:
  crossbar.mapping: [pair, two_sided, double_pair, offset, offset_column]
cases:
  - {crossbar.variation_kind: normal, crossbar.read_noise_kind: normal}
  - {crossbar.variation_kind: proportional, crossbar.read_noise_kind: proportional}
