"""`steap replay`: run the cores on a black box, and draw what happened."""

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

from steap_ros.cli.progress_line import ProgressLine
from steap_ros.cores.warm_up import compile_kernels
from steap_ros.errors import InputError
from steap_ros.files import atomic_write, make_output_folder
from steap_ros.files.disk import starts_with
from steap_ros.files.side_files import free_path, picture_beside
from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.recordings.black_box import report
from steap_ros.recordings.black_box.picture import draw_replay
from steap_ros.recordings.black_box.replay import Event, Replay
from steap_ros.recordings.black_box.robot_files import read_robot
from steap_ros.recordings.black_box.storage import SETTINGS_FILE, Box
from steap_ros.resources import user_path
from steap_ros.settings import read_settings

_SUMMARY_BEGINNING = b'{\n  "open_loop": true,'


def execute(options: Namespace) -> int:
    """Replay the box and write the results. The exit status is 0, however the goal ends."""
    box = Box(user_path(options.box))
    robot = read_robot(box.path)
    settings = read_settings(box.path / SETTINGS_FILE)
    ensure_interfaces()
    from steap_ros.nodes.black_box.decoding import BoxDecoder  # It needs the interfaces.

    decoder = BoxDecoder(box, robot, settings)
    world = load_map(options.map, robot.height + HEADROOM) if options.map else decoder.first_map()
    if world is None:
        raise InputError(
            f"{box.path}: the box holds no map, since there was none or it was too large; add --map"
        )
    make_output_folder(options.out)
    compile_kernels()

    replay = Replay(robot, world, settings, box.index.failure, keeps_map=bool(options.map))
    with ProgressLine() as line:
        replay.run(_with_progress(decoder.events(), line))
    picture = _write_results(options.out, replay)
    for topic, cause in decoder.refusals.items():
        print(f"A message on {topic} was refused: {cause}.")
    print(*report.describe_outcomes(replay), report.OPEN_LOOP, sep="\n")
    if replay.goal and (age := replay.start - replay.goal.time) > 0.1:
        print(f"The goal was {age:.1f} s old when the box begins, so the replay plans it anew.")
    print(f"Picture: {picture}")
    return 0


def _with_progress(events: Iterable[Event], line: ProgressLine) -> Iterator[Event]:
    start = None
    for event in events:
        start = event.time if start is None else start
        line.show("Replaying", f"at {event.time - start:.1f} s")
        yield event


def _write_results(folder: Path, replay: Replay) -> Path:
    """Write replay.json and replay.png, under other names if the user has such files."""
    summary = free_path(folder / "replay.json", lambda path: starts_with(path, _SUMMARY_BEGINNING))
    with atomic_write(summary) as draft:
        draft.write_text(json.dumps(report.summarize(replay), indent=2) + "\n")
    picture = picture_beside(summary, "replay")
    with atomic_write(picture) as draft:
        draw_replay(replay, draft)
    return picture
