"""Which links are worth having."""
