"""Evidence that a problem has no minimum."""
