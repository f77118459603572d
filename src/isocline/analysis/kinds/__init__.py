"""What differs between flows, maps and delay models."""
