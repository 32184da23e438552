"""One small series, and the means to write it down in many ways."""

import numpy as np
import pytest
from scipy.signal import lfilter

import kmjax

ROWS = 300
SERIES = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(ROWS, 2)), axis=0).round(4)
TIME = np.arange(ROWS) * 0.05


def text(head, row, foot=""):
    """`row` is a format, or a function, of the row's number i, its time t and its values x and y."""
    line = row.format if isinstance(row, str) else row
    lines = [line(i=i, t=round(i * 0.05, 2), x=x, y=y) for i, (x, y) in enumerate(SERIES.tolist())]
    return head + "".join(f"{each}\n" for each in lines) + foot


CLEAN = text("time,u,v\n", "{t},{x},{y}")


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_holds(recording, trajectories, dt=None, names=None):
    assert len(recording.trajectories) == len(trajectories)
    for found, expected in zip(recording.trajectories, trajectories, strict=True):
        np.testing.assert_array_equal(found, np.reshape(expected, (len(expected), -1)))
    assert recording.dt == (None if dt is None else pytest.approx(dt, rel=1e-9))
    assert names is None or recording.names == names


def refusal(source, **options):
    with pytest.raises(kmjax.InputError) as caught:
        kmjax.read(source, **options)
    message = str(caught.value)
    assert "--" not in message or "keywords of kmjax.read" in message
    return message
