# Which faults are caught in one read, by diagnosis, or not at all: by device, ADC and code.
experiment: fault_injection
title: What each code catches on each device
seed: 1
weights: {random: {rows: 128, columns: 126}}
crossbar: {read_noise: 0.01, scale: column}
calibration: {reads: 8192}
repair: {reads: 8192, rounds: 1}
budget: {chips: 12, reads: 500}
cases:                                   # diagnosis does not use the decoder, so it runs once
  - {code.family: construction1, decoder.thresholds: tight}
  - {code.family: construction1, decoder.thresholds: statistical, repair: null}
  - {code.family: weight2, decoder.thresholds: tight}
  - {code.family: weight2, decoder.thresholds: statistical, repair: null}
sweep:
  faults:
    - {kind: short, count: 1}
    - {kind: dead_column, count: 1}
    - {kind: stuck_on, count: 1}
    - {kind: stuck_off, cells: [[104, 47]]}   # a large weight: at random it would mostly do no harm
  crossbar.device: [pcm, pcm_hermes, rram_wan, rram_milo]
  crossbar.adc_bits: [6, 8, 10]
