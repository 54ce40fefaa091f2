"""The pairs of links that `steap robot` checks for self-collision, against the simulator."""

from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from helpers.support import world
from helpers.urdfs import (
    EXAMPLES,
    FOLDING_ARM,
    TELESCOPE,
    count_uncovered,
    free_by_planner,
    free_in_the_simulator,
    joint,
    link,
    urdf,
    write_package,
)
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.loading import build_robot
from steap_ros.robot.robot_file import ClosePair
from steap_ros.robot.self_collision.model import self_collision_model

# A bar turns 1 cm above a plate, and can swing into the post on it.
BAR_OVER_PLATE = urdf(
    link(
        "plate",
        '<box size="0.5 0.2 0.02"/></geometry></collision>'
        '<collision><origin xyz="0.2 0 0.06"/><geometry><box size="0.04 0.04 0.1"/>',
    ),
    link("hub", '<sphere radius="0.005"/>'),
    joint("lean", "revolute", "plate", "hub", "0 0 0.04", "1 0 0", (-0.01, 0.01)),
    link("bar", '<box size="0.25 0.04 0.04"/>', "0.125 0 0"),
    joint("swing", "continuous", "hub", "bar"),
)


def write_srdf(folder, *disabled_pairs, extra=""):
    lines = "".join(f'<disable_collisions link1="{a}" link2="{b}"/>' for a, b in disabled_pairs)
    (folder / "a.srdf").write_text(f"<robot>{lines}{extra}</robot>")
    return folder / "a.srdf"


def test_the_panda_is_covered_and_what_the_planner_calls_free_is_free(rng):
    path = EXAMPLES / "panda_description/urdf/panda.urdf"
    panda = import_robot(path, base="fixed", tolerance=0.05).robot
    fits = panda.description.spheres
    links_with_meshes = ElementTree.parse(path).findall("link/collision/geometry/mesh/../../..")
    assert len(links_with_meshes) == 9
    for element in links_with_meshes:
        filename = element.find("collision//mesh").get("filename")
        mesh = trimesh.load_mesh(EXAMPLES / filename.split("/robots/")[1])
        surface = np.vstack([mesh.vertices, trimesh.sample.sample_surface(mesh, 5000, seed=0)[0]])
        inside = mesh.center_mass + rng.random((len(surface), 1)) * (surface - mesh.center_mass)
        spheres = np.array(fits[element.get("name")].balls)
        assert count_uncovered(np.vstack([surface, inside]), spheres) == 0
    for name, indices in panda.link_sphere_indices.items():
        in_file = fits[name].transformed(panda.T_map_link(name, panda.home))
        assert_allclose(panda.spheres_in_map(panda.home)[indices], in_file, atol=1e-12)
    assert max(fit.overshoot[0] for fit in fits.values()) < 0.035

    samples = np.vstack([panda.home, rng.uniform(*panda.joint_ranges, (1500, panda.dof))])
    planner_free = free_by_planner(panda, samples)
    really_free = free_in_the_simulator(panda, samples)
    assert planner_free[0]
    assert really_free[planner_free].all()
    assert (~really_free).sum() > 50
    assert planner_free.sum() > 0.99 * really_free.sum()


def test_pairs_come_from_sampling_or_from_the_srdf(tmp_path):
    source = write_package(tmp_path, FOLDING_ARM)
    assert import_robot(source, base="fixed").ignored_pairs == {("post", "upper"): "neighbours"}

    folded = '<group_state name="home"><joint name="elbow" value="3"/></group_state>'
    imported = import_robot(source, write_srdf(tmp_path, ("post", "upper"), extra=folded), "fixed")
    assert imported.robot.spheres.checked.tolist() == [
        [False, False, True],
        [False, False, True],
        [True, True, False],
    ]
    assert abs(imported.robot.home[4]) < 1
    assert not imported.warnings

    with_empty_srdf = import_robot(source, write_srdf(tmp_path), "fixed")
    assert "post with upper (always touch)" in with_empty_srdf.warnings[0]
    with pytest.raises(InputError, match="another robot's"):
        import_robot(source, write_srdf(tmp_path, ("hip", "knee")), "fixed")


def test_near_links_are_judged_on_their_shapes(tmp_path):
    robot = import_robot(write_package(tmp_path, BAR_OVER_PLATE), base="fixed").robot
    samples = robot.sample_configurations(700)
    really_free = free_in_the_simulator(robot, samples)
    assert (~really_free).sum() > 20
    assert (free_by_planner(robot, samples) == really_free).all()
    clearance = Clearance(robot, world(room=[-3, -3, 3, 3]).to_map(1.0))
    assert clearance.describe(np.zeros(5)) == "plate touches bar (self-collision)"
    # The usual centimetre above the plate does not count as near, but the way to the post does.
    assert clearance.to_self(np.array([0, 0, 0, 0, 2.0])) == [0.05]
    assert 0 < clearance.to_self(np.array([0, 0, 0, 0, 0.235]))[0] < 0.005


def test_a_stored_close_pair_is_still_judged_on_the_spheres_that_it_leaves(tmp_path):
    robot = import_robot(write_package(tmp_path, BAR_OVER_PLATE), base="fixed").robot
    close = ClosePair(links=("plate", "bar"), unchecked={0: [0]})
    stored = build_robot(robot.description.model_copy(update={"close_pairs": [close]}), robot.urdf)
    clear_of_the_post = np.array([0, 0, 0, 0, 3.0])
    assert self_collision_model(robot).contacts(clear_of_the_post) == []
    assert self_collision_model(stored).contacts(clear_of_the_post) == [("plate", "bar")]


def test_a_held_object_is_judged_on_its_shape(tmp_path):
    robot = import_robot(write_package(tmp_path, TELESCOPE), base="diff").robot
    low = np.zeros(5)
    for gap, expected in ((0.003, []), (-0.003, [("base_link", "the held 'box'")])):
        T_map_box = se3.from_rpy([0.12, 0, 0.15 + gap], np.zeros(3))
        T_tool_box = np.linalg.inv(robot.T_map_link(robot.tool, low)) @ T_map_box
        held = {"box": Shape("box", np.full(3, 0.05), T_tool_box)}
        holding = with_attached_objects(robot, held, low)
        assert self_collision_model(holding).contacts(low) == expected


def test_a_boom_that_overlaps_its_post_is_kept_out_of_its_chassis(tmp_path):
    chassis_and_post = (
        '<box size="1 0.5 0.3"/></geometry></collision>'
        '<collision><origin xyz="-0.3 0 0.3"/><geometry><box size="0.08 0.08 0.3"/>'
    )
    text = urdf(
        link("base", chassis_and_post),
        link("boom", '<box size="0.7 0.06 0.06"/>', "0.35 0 0"),
        joint("pitch", "revolute", "base", "boom", "-0.3 0 0.45", "0 1 0"),
    )
    imported = import_robot(write_package(tmp_path, text), base="fixed")
    first_contact = np.arcsin(0.3 / np.hypot(0.7, 0.03)) - np.arctan(0.03 / 0.7)
    assert imported.robot.lower[3] == -1
    assert first_contact - 0.04 < imported.robot.upper[3] < first_contact + 0.005
    assert "boom would swing into base" in imported.warnings[0]


def test_a_telescope_of_solid_boxes_may_be_drawn_in(tmp_path):
    imported = import_robot(write_package(tmp_path, TELESCOPE), base="diff")
    assert imported.ignored_pairs["tube0", "tube3"] == "slide into each other"
    assert free_by_planner(imported.robot, np.zeros(5)).all()
    assert free_in_the_simulator(imported.robot, np.zeros((1, 5))).all()


@pytest.mark.parametrize(("base_length", "is_ignored"), [(0.6, False), (0.12, True)])
def test_neighbours_are_checked_if_they_meet_away_from_their_joint(
    tmp_path, base_length, is_ignored
):
    text = urdf(
        link("base", f'<box size="{base_length} 0.2 0.1"/>'),
        link("boom", '<box size="0.5 0.04 0.04"/>', "0.25 0 0"),
        joint("pitch", "revolute", "base", "boom", "0 0 0.1", "0 1 0"),
    )
    imported = import_robot(write_package(tmp_path, text), base="fixed")
    assert (("base", "boom") in imported.ignored_pairs) == is_ignored
    assert free_by_planner(imported.robot, np.array([0, 0, 0, 0.9])).all() == is_ignored
