"""The libraries that can do the FST operations. Each has compose, determinise and minimise."""
