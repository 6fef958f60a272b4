"""Grammars: readers, the tree, the syntax network, and the meaning of a sentence."""
