"""The benchmark of localization on real data: two buildings by laser, and a depth camera."""

from matplotlib.figure import Figure

from steap_ros.benchmarks.datasets import depth_recording, laser_recordings
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options, Row
from steap_ros.benchmarks.speed.yardstick import measure_yardstick


def run(options: Options) -> Results:
    """Measure all three recordings."""
    folders = {name: options.data_file(f"laser/{name}") for name in laser_recordings.BASELINES}
    depth_folder = options.data_file("depth/tum_fr1_rpy")
    settings = options.settings.localizer
    yardsticks = [measure_yardstick()]
    buildings = {name: laser_recordings.Building.read(folder) for name, folder in folders.items()}
    lasers = {}
    for name, building in buildings.items():
        other_map = next(other.world for other in buildings.values() if other is not building)
        lasers[name] = laser_recordings.measure(building, other_map, settings, options.quick)
        yardsticks.append(measure_yardstick())
    depth = depth_recording.measure(depth_folder, settings, options.quick)
    yardstick = sorted(yardsticks)[1]  # the median of the three

    tables = [*laser_recordings.tables(lasers, yardstick), depth_recording.table(depth, yardstick)]
    text = "\n\n".join([*tables, f"Y = {yardstick:.2f} s"])
    data = {"yardstick_s": yardstick, "laser": lasers, "depth": depth}
    return Results(data, text, _draw_errors(lasers, depth))


def _draw_errors(lasers: dict[str, Row], depth: dict[str, Row]) -> Figure:
    figure = Figure(figsize=(12, 3.2), dpi=90, layout="constrained")
    *laser_axes, depth_axes = figure.subplots(1, 3)
    for axes, (name, result) in zip(laser_axes, lasers.items(), strict=True):
        axes.plot(result["errors_m"], ".", markersize=2)
        axes.set(title=name, xlabel="reference pose", ylabel="error, m")
    for method, result in depth.items():
        depth_axes.ecdf(result["errors_m"], label=method)
    depth_axes.set(title="TUM fr1/rpy", xlabel="error, m", ylabel="share of frames")
    depth_axes.legend()
    return figure
