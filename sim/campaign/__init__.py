"""Expand sweeps, then seed, run and store their points, and give statistics. It has no physics."""
