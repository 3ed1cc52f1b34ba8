"""Made-up sources with known truth."""
