"""The driver, and what runs it many times."""
