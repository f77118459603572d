"""The phase plane, phase line or cobweb."""
