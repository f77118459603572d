"""Computer algebra. It runs in a process of its own, the only way to a time limit that holds on every platform."""
