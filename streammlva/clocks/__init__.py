"""Clocks and gaps: from the chunks of separate sensors to one time axis."""
