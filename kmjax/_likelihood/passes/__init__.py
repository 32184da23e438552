"""From a recording to passes of the filter over it."""
