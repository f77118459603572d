"""Which of many starts lead to which outcome."""
