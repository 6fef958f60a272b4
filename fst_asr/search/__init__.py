"""Token passing over flat arrays: no strings, no files, no pynini."""
