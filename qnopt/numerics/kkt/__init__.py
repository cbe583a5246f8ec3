"""The symmetric indefinite systems behind Newton steps, dense and sparse."""
