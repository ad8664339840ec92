"""Hardware-aware training: train a float model under its chip's noise, converters and faults."""
