"""Checked input: tables, names, covariance matrices and trees."""
