"""The workbench: a page in the browser, and the routes behind it."""
