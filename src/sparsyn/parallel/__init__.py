"""Many problems at once, on local workers or a cluster. Start at `batches`."""
