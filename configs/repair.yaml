# Sixteen cells stick on in the middle of a run. No read shows them, but diagnosis does.
experiment: fault_injection
title: Stuck cells, diagnosed and repaired
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar:
  variation: 0.02                        # 2% of the conductance range, frozen at programming
  read_noise: 0.01                       # 1%, new on each read
  adc_bits: 8
calibration: {reads: 16384}
faults: {kind: stuck_on, count: 16}
faults_from_read: 500
repair: {reads: 16384}
budget: {chips: 20, reads: 1500}
