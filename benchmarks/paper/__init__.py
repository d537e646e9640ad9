"""The experiments of the Tree-PCE paper; doc/paper.rst discusses their results."""
