"""From sound files to features."""
