"""JSON and CSV, and how a file is written."""
