"""The interfaces of other speech programs, on this recogniser."""
