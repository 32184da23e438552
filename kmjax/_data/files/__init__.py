"""From files and in-memory data to a `Recording`. Nothing here imports JAX.

A source is opened as tables (`formats`, `memory`), short tables are joined (`stacking`), each column is
given a role (`roles`), time stamps are put on an even grid (`clock`), and the trajectories are cut out
(`assemble`).
"""

from kmjax._data.files.reader import as_recording, read, read_for_fit
from kmjax._model.recording import Recording

__all__ = ["Recording", "as_recording", "read", "read_for_fit"]
