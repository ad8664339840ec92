"""Monte Carlo machinery: expand sweeps, run and store their points, and compute intervals.

This package models no hardware.
"""
