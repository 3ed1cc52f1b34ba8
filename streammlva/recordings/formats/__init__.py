"""Readers of binary formats, each of which turns a file into tracks."""
