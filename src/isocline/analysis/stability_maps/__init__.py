"""What changes over two parameters."""
