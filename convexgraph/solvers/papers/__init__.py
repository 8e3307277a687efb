"""The papers' own algorithms, step by step as they are printed."""
