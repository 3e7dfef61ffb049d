"""Sites and radios on simulated air, slot by slot and with no audio."""
