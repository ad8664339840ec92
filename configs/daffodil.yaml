# Stuck devices like the Daffodil chip's: at 4 times g_max, from one to its measured 2.5%.
experiment: fault_injection
title: Devices stuck as on the Daffodil chip
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar:
  g_min_us: 133                          # that chip's range; the rest is assumed
  g_max_us: 233
  scale: column
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
calibration: {reads: 16384}
repair: {reads: 16384}
budget: {chips: 20, reads: 500}
# With its maps at hand, in place of the cases:
# faults: {kind: stuck_at, measured: {file: kernel0.txt, unit_us: 1e6, above_us: 300, below_us: 50}}
cases:
  - {faults: {kind: stuck_at, conductance_us: 940, count: 1}}
  - {faults: {kind: stuck_at, conductance_us: 940, rate: 1e-3}}
  - {faults: {kind: stuck_at, conductance_us: 940, rate: 2.5e-2}}
