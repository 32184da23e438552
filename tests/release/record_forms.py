"""Writes the folder `0.3.0`. It shows how the samples were made; no later release may write them again.

In a checkout of release 0.3.0:

    python -m tests.release.record_forms
"""

import kmjax
from tests.release import cases, forms
from tests.release.forms import SAMPLES
from tests.release.record import CLASSES, COMMANDS, RESULTS, signatures, write

BASES = [f"bases.{name}" for name in ("Polynomial", "Spline", "Fourier", "Functions")]


def main():
    SAMPLES.mkdir()
    write(SAMPLES / "signatures.json", signatures(RESULTS | {"Fits"}, (*CLASSES, "Fits"), BASES))
    write(SAMPLES / "flags.json", {each: cases.flags(each) for each in (*COMMANDS, "kmjax check")})
    fits = {name: make() for name, make in forms.FITS.items()}
    for name, fit in fits.items():
        fit.save(SAMPLES / f"fit-{name}.json")
    write(SAMPLES / "curves.json", {name: forms.curves(fit) for name, fit in fits.items()})
    windows = kmjax.fit_each(
        forms.SERIES["memory"](), forms.DT, window=10_000, noise_memory=2, **forms.LINEAR
    )
    windows.save(SAMPLES / "fits.json")
    series = {name: make() for name, make in forms.SERIES.items()}
    write(SAMPLES / "series.json", {name: cases.excerpt(each).tolist() for name, each in series.items()})
    write(SAMPLES / "study-table.json", forms.study(SAMPLES / "study").to_dict())
    (SAMPLES / "study" / ".lock").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
