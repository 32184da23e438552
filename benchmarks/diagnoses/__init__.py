"""How often the warnings name a fault that was planted."""
