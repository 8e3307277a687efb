"""The penalties and constraints that a user can write, one to a file."""
