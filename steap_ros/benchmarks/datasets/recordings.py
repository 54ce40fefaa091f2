"""Localization on real data: two buildings by laser, and a hand-held depth camera."""

from matplotlib.figure import Figure

from steap_ros.benchmarks.datasets import depth_recording, laser_recordings
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options
from steap_ros.benchmarks.speed.yardstick import measure_yardstick


def run(options: Options) -> Results:
    folders = {name: options.data_file(f"laser/{name}") for name in laser_recordings.BASELINES}
    images = options.data_file("depth/tum_fr1_rpy")
    settings, yardsticks, lasers = options.settings.localizer, [measure_yardstick()], {}
    buildings = {name: laser_recordings.Building.read(folder) for name, folder in folders.items()}
    for name, building in buildings.items():
        other = next(other.world for other in buildings.values() if other is not building)
        lasers[name] = laser_recordings.measure(building, other, settings, options.quick)
        yardsticks.append(measure_yardstick())
    depth = depth_recording.measure(images, settings, options.quick)
    yardstick = sorted(yardsticks)[1]

    figure = Figure(figsize=(12, 3.2), dpi=90, layout="constrained")
    *panels, last = figure.subplots(1, 3)
    for axes, (name, result) in zip(panels, lasers.items(), strict=True):
        axes.plot(result["errors_m"], ".", markersize=2)
        axes.set(title=name, xlabel="reference pose", ylabel="error, m")
    for method, result in depth.items():
        last.ecdf(result["errors_m"], label=method)
    last.set(title="TUM fr1/rpy", xlabel="error, m", ylabel="share of frames")
    last.legend()
    tables = [*laser_recordings.tables(lasers, yardstick), depth_recording.table(depth, yardstick)]
    text = "\n\n".join([*tables, f"Y = {yardstick:.2f} s"])
    return Results({"yardstick_s": yardstick, "laser": lasers, "depth": depth}, text, figure)
