"""From files and in-memory data to a `Recording`. Nothing here imports JAX."""

from kmjax._files.memory import as_recording
from kmjax._files.recording import Recording

__all__ = ["Recording", "as_recording"]
