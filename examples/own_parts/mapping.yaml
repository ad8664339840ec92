# A weight mapping of your own beside the shipped one, under stuck devices of either kind.
experiment: fault_injection
title: My mapping beside the pair
code: none
crossbar: {variation: 0.02, read_noise: 0.01, adc_bits: 8}
faults: {kind: stuck_on, rate: 0.01}
budget: {chips: 10, reads: 500}
sweep:
  crossbar.mapping: [pair, "my_mapping:TwoSided"]
  faults.kind: [stuck_on, stuck_off]
