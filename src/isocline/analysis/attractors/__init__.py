"""Where an orbit ends."""
