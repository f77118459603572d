"""From questions to immutable results."""
