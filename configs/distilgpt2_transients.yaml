# The tokens of distilgpt2 that rare transients change. Needs `pretrained`, and downloads 350 MB.
#
# Measured, on a bare array: the code and a retry take the silently wrong tokens from 3.1 (1.9 to
# 4.6) to 1.8 (1.1 to 2.9) in 10⁷, for 333% more energy, 45% less throughput and 1,159% more area.
# That is not worth it. The code stops most large shorts, but even the smallest, which it seldom
# sees, change a token in about a fifth of the windows that they hit. The rates leave out false
# alarms, whose retries and corrections change 4% of a healthy chip's tokens, if only through new
# noise.
experiment: network
title: distilgpt2 under rare transients
seed: 1
model: pretrained
pretrained: {name: distilbert/distilgpt2, tokens: 32, test_samples: 16}
metric: perplexity
exclude: [lm_head]
decoder: {thresholds: statistical, correction: retry}
crossbar:
  device: rram_milo
  rows: 256
  columns: 256
  scale: column
  adc_ranges: column
  read_noise: 0.01
  dac_bits: 8
  adc_bits: 8
calibration: {reads: 96, quantile: 1}    # windows of text, so 3,072 reads of each tile
faults: {kind: transient, rate: 1e-9, multiple: {from: 2, to: 100}}
budget: {chips: 3}                       # minutes each; narrow intervals take twenty or more
