"""What every loss and every penalty has in common, on the users' side."""
