"""Build codes and decoders from a config, compute their figures of merit, and score verdicts."""
