"""Sweep expansion, seeding, running, storing and statistics. It knows no physics."""
