"""Broken devices and lines, and programming around them."""
