"""Read, freeze and rewrite the programs that users' functions trace to."""
