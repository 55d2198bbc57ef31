"""What happens to a result once it is written: loading, styling and copying bands."""
