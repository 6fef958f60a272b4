"""The public classes, which are thin clients of the pipeline in `decoding`."""
