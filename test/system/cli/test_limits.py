"""Huge inputs, and small ones that claim to be huge, are read or refused within bounds."""

import json
import struct
import zlib

import numpy as np
import pytest
import yaml

import steap_ros
from helpers.bags import BagWriter, base_pose
from helpers.capped import assert_refused, run_capped
from helpers.support import robot, world, write_planar2, write_scenario
from helpers.urdfs import link, urdf
from steap_ros.mapping.formats.map_file import save_occupancy
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid

MANY = 100_000_000
CORNERS = b"0 0 0\n1 0 0\n0 1 1\n"
TOO_MUCH_MEMORY = "more than the limit of 500 MB of memory"


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def map_command(source, *flags):
    return ["map", source, "--out", source.parent / "out.npz", *flags]


def robot_command(source):
    return ["robot", source, "--out", source.parent / "out.yaml"]


def ply_header(vertices, faces, encoding="ascii"):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    return (
        f"ply\nformat {encoding} 1.0\nelement vertex {vertices}\n{axes}"
        f"element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()


def binary_ply(points, faces):
    rows = np.zeros(len(faces), "u1, (3,)<i4")
    rows["f0"], rows["f1"] = 3, faces
    header = ply_header(len(points), len(faces), "binary_little_endian")
    return header + np.asarray(points, "<f4").tobytes() + rows.tobytes()


def pcd(count):
    fields = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
    return f"{fields}WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA ascii\n".encode() + CORNERS


def glb_of_zeros(count):
    """An accessor without a buffer stands for that many vertices at the origin."""
    content = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "accessors": [{"componentType": 5126, "type": "VEC3", "count": count}],
        "bufferViews": [],
    }
    text = json.dumps(content).ljust(400).encode()
    return struct.pack("<4s3I4s", b"glTF", 2, 20 + len(text), len(text), b"JSON") + text


def png(side):
    """A 16-bit image that has no pixels but those that its header claims."""

    def chunk(content):
        checksum = struct.pack(">I", zlib.crc32(content))
        return struct.pack(">I", len(content) - 4) + content + checksum

    header = b"IHDR" + struct.pack(">2I5B", side, side, 16, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT" + zlib.compress(b""))


def ros_map(path, image="lab.pgm", resolution=0.05, x=0):
    header = {"image": image, "resolution": resolution, "origin": [x, 0, 0], "negate": 0}
    return write(path, yaml.safe_dump(header | {"occupied_thresh": 0.65, "free_thresh": 0.1}))


def test_a_header_that_claims_more_than_the_file_holds_is_refused(tmp_path):
    stl = bytes(80) + struct.pack("<I", MANY) + bytes(50)
    face = b"3 0 1 2\n"
    # Each file has the cause of its refusal as a map, and as a collision mesh.
    files = {
        "a.ply": (ply_header(MANY, 1) + CORNERS + face, TOO_MUCH_MEMORY, "cut short"),
        "b.ply": (ply_header(3, MANY) + CORNERS + face, "cut short", "faces, but holds 1"),
        "c.off": (b"OFF\n3 9 0\n" + CORNERS + face, "cut short", "9 faces, but holds 1"),
        "d.stl": (stl, "cut short", "cut short"),
        "e.glb": (glb_of_zeros(MANY - 1), "cut short", TOO_MUCH_MEMORY),
        "f.pcd": (pcd(4), "cut short", None),
        "g.pts": (b"1000\n" + CORNERS, "cut short", None),
    }
    cases = []
    for name, (content, as_map, as_mesh) in files.items():
        cases.append((map_command(write(tmp_path / name, content)), as_map))
        if as_mesh:
            text = urdf(link("base", f'<mesh filename="{name}"/>'))
            cases.append((robot_command(write(tmp_path / f"{name}.urdf", text)), as_mesh))
    write(tmp_path / "huge.png", png(10_000))
    write(tmp_path / "huge.pgm", "P5 10000 10000 255 ")
    for image in ("huge.png", "huge.pgm"):
        source = ros_map(tmp_path / f"{image}.yaml", image)
        cases.append((map_command(source), "the limit is 50,000,000 cells"))
    write(tmp_path / "groundtruth.txt", "0 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 1")
    images = write(tmp_path / "depth.txt", "1 huge.png")
    cases.append((map_command(images), "100,000,000 pixels, and the limit is 20,000,000"))
    assert_refused(cases)


def test_a_fine_mesh_is_mapped_in_little_memory_and_a_pile_of_faces_is_refused(tmp_path):
    side = 900  # vertices, for 1.6 million triangles
    x, y = np.indices((side, side)).reshape(2, -1) * 5 / side
    corner = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([corner + np.array([0, side, 1]), corner + np.array([1, side, side + 1])])
    ramp = write(tmp_path / "ramp.ply", binary_ply(np.column_stack([x, y, x / 5]), faces))
    pile = binary_ply([[0, 0, 0], [30, 0, 0], [0, 30, 1]], [[0, 1, 2]] * 10_000)
    commands = map_command(write(tmp_path / "pile.ply", pile)), map_command(ramp, "--floor=-0.2")
    refused, mapped = run_capped(*commands, gigabytes=0.7)
    assert refused.status == 2 and "the limit is 1,000,000,000" in refused.output
    assert mapped.status == 0
    on_ramp, above = steap_ros.load_map(tmp_path / "out.npz").distance([[2, 2, 0.4], [2, 2, 0.9]])
    assert on_ramp < 0.03 and above == pytest.approx(0.48, abs=0.06)


def test_a_xacro_is_stopped_whatever_it_computes(tmp_path):
    too_long = "longer than the limit of 0.4 s"
    copies = '<xacro:macro name="m">{}</xacro:macro>' + "<xacro:m/>" * 2000
    bodies = {
        '<a b="${9**9**9}"/>': too_long,
        '<a b="${python.sum(1 for _ in python.range(10**15))}"/>': too_long,
        """<a b="${'a' * 10**10}"/>""": "more than the limit of 300 MB of memory",
        """<a b="${'a' * 2 * 10**7}"/>""": "expands to more than the limit of 10 MB",
        copies.format("<a/>" * 2000): "than the limit of",
    }
    # A lower limit than the product's is met sooner.
    prelude = """
from steap_ros.robot.urdf import xacro_expansion
xacro_expansion.CAPS = xacro_expansion.CAPS._replace(seconds=0.4)
"""
    cases = []
    for index, (body, cause) in enumerate(bodies.items()):
        text = f'<robot xmlns:xacro="http://www.ros.org/wiki/xacro">{link("a")}{body}</robot>'
        cases.append((robot_command(write(tmp_path / f"{index}.xacro", text)), cause))
    assert_refused(cases, prelude=prelude)


def test_absurd_resolutions_and_scans_are_refused(tmp_path):
    write(tmp_path / "lab.pgm", b"P5 2 2 255 \0\xfe\xfe\xfe")
    sound = tmp_path / "sound.npz"
    save_occupancy(sound, OccupancyGrid(Grid((0, 0, 0), 0, 0.05, (4, 4, 1))))

    def altered(**arrays):
        path = tmp_path / f"{len(cases)}.npz"
        with np.load(sound) as archive:
            np.savez(path, **dict(archive) | arrays)
        return path

    cases = []
    for size in (1e-300, 1e300):
        source = ros_map(tmp_path / f"{size}.yaml", resolution=size)
        settings = {"/**": {"ros__parameters": {"mapper": {"resolution": size}}}}
        params_file = write(tmp_path / f"settings{size}.yaml", yaml.safe_dump(settings))
        task = write_scenario(tmp_path, world={"map": source.name}).rename(f"{source}.task.yaml")
        cases += [
            (map_command(source), "line 9: resolution"),
            (map_command(altered(resolution=size)), "from 0.001 to 10 m"),
            (map_command(sound, "--resolution", size), "from 0.001 to 1"),
            (["plan", task, "--out", tmp_path], "line 9: resolution"),
            (["plan", "room", "--out", tmp_path, "--params-file", params_file], "resolution"),
        ]
    cases.append((map_command(ros_map(tmp_path / "far.yaml", x=1e300)), "origin"))
    cases.append((map_command(altered(origin=[1e300, 0, 0, 0])), "million kilometres"))
    cases.append((map_command(altered(accuracy=1e-300)), "accuracy"))
    cases.append((map_command(altered(shape=[MANY, MANY, 1])), "the limit is 50,000,000 cells"))

    bag = BagWriter(tmp_path / "bag")
    for t in (0, 1):
        bag.tf(t, "odom", "base_link", base_pose(t))
    bag.scan("/scan", 0.5, "base_link", base_pose(0.5, 0.2), step=1e-6, beams=5_000_000)
    cases.append((map_command(bag.write()), "5,000,000 beams, and the limit is 100,000"))
    assert_refused(cases)


def test_a_pilot_refuses_huge_readings():
    pilot = steap_ros.Pilot(robot("rover"), world(room=[0, 0, 2, 2]).to_map(1.0), background=False)
    beams = np.broadcast_to(np.float32(1), 5_000_000)
    with pytest.raises(steap_ros.InputError, match="5,000,000 beams, and the limit is 100,000"):
        pilot.add_scan(0, "laser", beams, beams, 10)
    with pytest.raises(steap_ros.InputError, match="pixels, and the limit is 20,000,000"):
        pilot.add_depth(0, "laser", np.broadcast_to(beams[0], (5000, 5000)), [500, 500, 0, 0])


def test_a_urdf_with_ten_thousand_boxes_is_refused(tmp_path):
    box = '<collision><geometry><box size="0.1 0.1 0.1"/></geometry></collision>'
    source = write(tmp_path / "boxes.urdf", urdf(f'<link name="a">{box * 10_000}</link>'))
    assert_refused([(robot_command(source), "10000 <collision> elements, and the limit is 2000")])


def test_a_base_that_would_take_days_gets_no_plan(tmp_path):
    commands = []
    for key in ("speed", "acceleration"):
        folder = tmp_path / key
        folder.mkdir()
        base = {
            "speed": [1, 1, 1],
            "acceleration": [1, 1, 1],
            key: [1e-5 if key == "speed" else 1e-9] * 3,
        }
        task = write_scenario(folder, robot=write_planar2(folder, base))
        commands += [[name, task, "--out", folder / name] for name in ("plan", "run")]
    for status, output in run_capped(*commands, seconds=240):
        assert status == 1
        assert "hours, and the limit is 2" in output
