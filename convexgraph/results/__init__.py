"""A fit, its graph, and how it prints."""
