"""What stands behind the public Python functions: their keywords, calls and views."""
