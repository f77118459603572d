"""What changes along one parameter."""
