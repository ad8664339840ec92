# 1% of the devices stick on, at random, in mid-run. No read shows them, but diagnosis does.
experiment: fault_injection
title: Stuck cells, diagnosed and repaired
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder:
  thresholds: statistical
  correction: none                       # `recompute` would need a digital copy of the weights
crossbar:
  scale: tile                            # `column` has less noise, but hides stuck cells better
  variation: 0.02                        # 2% of the conductance range, frozen at programming
  read_noise: 0.01                       # 1%, new on each read
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
calibration: {reads: 16384}
faults: {kind: stuck_on, rate: 0.01}     # per device, and a weight has two
faults_from_read: 500
repair: {reads: 16384}
budget: {chips: 20, reads: 1500}
