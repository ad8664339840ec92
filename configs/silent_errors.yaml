# How many reads are silently wrong when shorts are rare and brief, with and without a code?
experiment: fault_injection
title: Silent errors from rare transients
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical, correction: retry}
crossbar:
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  parity_read_back: 64                   # parity from the weights as they were read back,
calibration: {baseline: false}           # which spares each read the baseline's arithmetic
pipeline: {decoder: circuit, decoder_lanes: 8, wired: true}
faults:                                  # a short in one read of 10⁹, of 2 to 100 times g_max
  {kind: transient, rate: 1e-9, multiple: {from: 2, to: 100}}
tolerance: {sigmas: 10}                  # a read is wrong if an output is off by more
budget: {chips: 20, reads: 4000}
cases:
  - {code.family: none, decoder: {correction: retry}}      # read again if the ADC clipped
  - {code.family: detection}                               # one checksum column
  - {code.family: construction1, decoder.false_alarm: 1e-6}   # here false alarms can do harm
  - code.family: construction1           # with no second read
    decoder: {thresholds: statistical, correction: recompute, verify: true}
    pipeline: {}                         # `verify` has no circuit, so its operations are counted
  - {code.family: weight2, decoder.correction: recompute}
  - {code.family: none, decoder: {}, crossbar.copies: 3}
