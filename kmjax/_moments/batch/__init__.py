"""Many short series at once: which may share a plan, and their fit as one batch on the device."""
