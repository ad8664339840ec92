"""Readers for the files that users bring: YAML, tables and arrays."""
