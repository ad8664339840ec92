# distilgpt2's 24 projections on RRAM tiles, by perplexity. Needs `pretrained`, and downloads 350 MB.
experiment: network
title: distilgpt2 with stuck-on devices
seed: 1
model: pretrained
pretrained: {name: distilbert/distilgpt2, tokens: 128, test_samples: 8}
# data: {file: my_text.txt}              # left out: prose from Python's own manual
metric: perplexity
exclude: [lm_head]
decoder: {thresholds: statistical}
crossbar:
  device: rram_milo
  rows: 256
  columns: 256
  scale: column
  adc_ranges: column
  dac_bits: 8
  adc_bits: 8
calibration:
  reads: 32                              # windows of text, so 4,096 reads of each tile
  quantile: 1                            # the range covers even the rare, large activations
faults: {kind: stuck_on, rate: 2.2e-3}
budget: {chips: 2}                       # minutes each; narrow intervals take twenty or more
cases:
  - {repair: {reads: 32, rounds: 1}}
  - {repair: {reads: 32, rounds: 1, reference: weights}, code.family: none}
  - {training: {steps: 60}, code.family: none}
  - {faults.born: true, crossbar.programming: placed, code.family: none}
