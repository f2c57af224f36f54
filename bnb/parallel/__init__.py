"""What long runs need: a portable search state, checkpoints and parallel subtrees."""
