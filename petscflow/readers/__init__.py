"""Readers for files from other programs: text, tables and curves."""
