"""What the engines `lmi`, `descent` and `large` share. Start at `proposal`, their interface."""
