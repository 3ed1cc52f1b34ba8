"""Windows of the signal and of its residual in, coordinates out; and the fit of their model."""
