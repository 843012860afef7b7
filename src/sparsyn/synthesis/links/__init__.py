"""Which links are worth having. Start at `curve`."""
