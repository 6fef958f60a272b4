"""Confidence: how likely a result is to be right, and why one is rejected."""
