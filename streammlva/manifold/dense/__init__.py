"""Separation of waveforms: neighbours at every shift, a local linear fit, a residual signal."""
