"""Samples in, events out, on stream time."""
