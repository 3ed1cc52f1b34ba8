"""The filtered signal, its quality and its recent past, and what every stage does with arrays."""
