"""Saved fits, tables, figures and the report."""
