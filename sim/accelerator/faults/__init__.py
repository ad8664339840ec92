"""Inject faults into a chip, and compare a diagnosis with the faults that it really has."""
