# The answers of the digits network that rare transients change, by layer and by size. Needs `nn`.
experiment: network
title: The digits network under rare transients
seed: 1
model: digits
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar: {device: rram_milo, scale: column, read_noise: 0.01, dac_bits: 8, adc_bits: 8}
calibration: {reads: 4096, quantile: 0.9999}
faults: {kind: transient, rate: 1e-9, multiple: {from: 2, to: 100}}    # in each read of a tile
budget: {chips: 40}
cases:
  - {code.family: none, decoder: {correction: retry}}
  - {code.family: detection, decoder.correction: retry}
  - {decoder.correction: retry}
  - {decoder.correction: recompute}      # try `subtract` here, whose false alarms do harm
  - {decoder.correction: recompute, decoder.verify: true}
  - {decoder.correction: recompute, by_layer: {"[02]": {code: none}}}     # the last layer alone
