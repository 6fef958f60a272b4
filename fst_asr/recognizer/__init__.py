"""From audio to results."""
