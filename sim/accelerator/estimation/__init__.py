"""Estimate a tile's noise, baseline and weights, from its reads and its hardware settings."""
