"""Replays recordings into folders of results: one, or a whole archive."""
