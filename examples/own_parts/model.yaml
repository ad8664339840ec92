# A model of your own. Run `python my_model.py` first, for its data. Needs `nn`.
experiment: network
title: My model on faulty chips
model: "my_model:build"
model_options: {hidden: 32}
data: {file: data.npz}
crossbar: {noise: {delta: 0.002}, adc_bits: 12}
faults: {kind: short}
budget: {chips: 10}
sweep:
  faults.rate: [3e-4, 1e-3, 3e-3]
