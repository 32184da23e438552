"""How the recording shows the process: directly, or as the positions of a motion with inertia."""
