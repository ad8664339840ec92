"""Certificates of a code's Γₘ in exact arithmetic: making them, and checking them."""
