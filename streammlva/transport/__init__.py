"""ZeroMQ ingestion and publishing."""
