"""Unit sets: which phones a language has, and which HMM states a phone has in context."""
