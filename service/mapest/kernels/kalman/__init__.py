"""The methods standard, dual and joint."""
