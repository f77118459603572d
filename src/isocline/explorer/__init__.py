"""A live page for one user, served on loopback."""
