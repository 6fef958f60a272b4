"""What the page asks for. These routes are the page's own, and may change with it."""
