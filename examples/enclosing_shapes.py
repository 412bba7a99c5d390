"""Check a ball bearing's roundness and a sensor's working range, from scans too large to load."""

import dask.array as da
import numpy as np

import daskcore as dc


def check_ball(rng: da.random.Generator) -> None:
    # A million probe points on a ball of radius 12.5 mm, far from the machine's origin. Its surface
    # has three lobes, 2 µm high.
    directions = rng.normal(size=(1_000_000, 3), chunks=(125_000, 3))
    directions = directions / da.linalg.norm(directions, axis=1, keepdims=True)
    lobes = directions[:, 0] ** 3 - 3 * directions[:, 0] * directions[:, 1] ** 2
    probes = (
        np.array([410.0, -85.0, 230.0]) + directions * (12.5 + 0.002 * lobes[:, None])
    ).persist()

    shell = dc.enclosing_shell(probes)
    print(f"ball: centre {shell.center.round(4)} mm, found in {shell.passes} passes")
    print(f"  out of round by {1000 * (shell.outer - shell.inner):.3f} µm (made with 4)")


def check_sensor(rng: da.random.Generator) -> None:
    # Correlated readings of pressure (Pa), temperature (K) and flow (m³/s), with heavy tails.
    mixing = np.array([[900.0, 2.0, 1e-4], [0.0, 3.0, 2e-4], [0.0, 0.0, 1e-4]])
    noise = rng.standard_t(12, size=(1_000_000, 3), chunks=(125_000, 3))
    readings = (np.array([101_325.0, 293.0, 0.02]) + noise @ mixing).persist()

    exact = dc.enclosing_ellipsoid(readings)
    print(
        f"sensor: {len(exact.support)} readings fix the smallest ellipsoid ({exact.passes} passes)"
    )
    for reading in ([105_000.0, 301.0, 0.0204], [105_000.0, 301.0, 0.0180]):
        print(f"  {reading} is {'within' if exact.contains(reading) else 'outside'} the range seen")

    # One pass, and a few dozen rows that answer later questions without the data.
    summary = dc.summarize(readings, dc.Extent(affine=True, outliers=2))
    rough = dc.enclosing_ellipsoid(summary)
    print(f"from a summary of {len(summary)} rows:")
    print(f"  an ellipsoid of {np.exp(rough.log_volume - exact.log_volume):.1f} times the volume")
    print(f"  which holds every reading: {bool(rough.contains(readings).all())}")
    drift = [-2 / 900, 1, 0]  # the temperature that pressure does not explain
    lower, upper = dc.width(summary, drift, outliers=2)
    truth = dc.width(readings, drift, outliers=2).upper
    print(
        f"  without 2 outliers a side, the drift spans {lower:.1f} to {upper:.1f} K ({truth:.1f})"
    )


def main() -> None:
    rng = da.random.default_rng(0)
    check_ball(rng)
    check_sensor(rng)


if __name__ == "__main__":
    main()
