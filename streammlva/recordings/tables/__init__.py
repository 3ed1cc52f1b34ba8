"""From rows of numbers, whichever file held them, to tracks: which column is time, at what rate,
with which gaps."""
