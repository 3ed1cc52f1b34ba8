"""The cleaner of a preset with a `Layout`: a window less its neighbours in the common variable."""
