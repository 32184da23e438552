"""The default fit on systems drawn at random from all that the README promises."""
