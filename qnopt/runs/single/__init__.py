"""One run: attempts by one method or several, from one start."""
