"""Models that are downloaded from Hugging Face, and kept in its client's cache."""
