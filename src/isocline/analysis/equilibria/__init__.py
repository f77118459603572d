"""Where the populations can rest, and how stably."""
