"""Tables, JSON, CSV and plots. Only this package prints."""
