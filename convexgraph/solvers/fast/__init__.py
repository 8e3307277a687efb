"""The algorithms that `auto` picks from."""
