# Ten years of distilgpt2 on RRAM, with scans and rewriting. Needs `pretrained`; downloads 350 MB.
experiment: lifetime
title: Ten years of distilgpt2
seed: 1
model: pretrained
pretrained: {name: distilbert/distilgpt2, tokens: 128, test_samples: 8}
metric: perplexity
exclude: [lm_head]
code: {family: none}
crossbar:
  device: rram_milo
  rows: 256
  columns: 256
  scale: column
  adc_ranges: column
  dac_bits: 8
  adc_bits: 8
calibration: {reads: 32, quantile: 1}
life: {years: 10, reads_per_s: 1e6, checkpoints: 2}
faults: {kind: stuck_on, rate: 0.01}
scrub: {every_s: 60, reads: 16}
repair: {method: rewrite}
budget: {chips: 4}
