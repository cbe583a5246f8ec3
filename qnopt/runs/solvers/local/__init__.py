"""One attempt by one method on a smooth problem. Only this package knows the driver."""
