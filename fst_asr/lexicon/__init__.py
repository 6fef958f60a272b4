"""How words are spoken."""
