"""The losses that a user can write, one to a file."""
