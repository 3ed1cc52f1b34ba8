"""`monitor --shards`: a front on the two addresses, and the processes that run its streams."""
