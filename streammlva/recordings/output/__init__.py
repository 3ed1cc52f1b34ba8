"""Writes a stream's events as files."""
