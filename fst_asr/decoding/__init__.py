"""The recognition pipeline: from audio to events and results."""
