# A device of your own, at three sizes of its error.
experiment: fault_injection
title: Shorts on my device
decoder: {thresholds: statistical}
crossbar: {device: "my_device:HeavyTailed", read_noise: 0.01, adc_bits: 8}
faults: {kind: short, count: 1}
budget: {chips: 10, reads: 500}
sweep:
  crossbar.device_options.spread: [0.01, 0.03, 0.1]
