"""Readers of delimited text: CSV, TSV and columns set apart by spaces."""
