"""CP-SAT models: the whole problem for proofs on small cases, and windows of a plan for large ones."""
