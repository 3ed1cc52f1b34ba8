"""Arrays in, arrays out: the common and the sensor-specific variables."""
