"""The pairs of links that `steap robot` checks for self-collision, against the simulator."""

from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from helpers.support import world
from helpers.urdfs import EXAMPLES, FOLDING_ARM, count_uncovered, joint, link, urdf, write_package
from steap_ros.errors import InputError
from steap_ros.robot.importer.home_pose import checked_sphere_gaps
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.importer.link_distances import joint_ranges
from steap_ros.simulation.physics import Physics


def write_srdf(folder, *disabled_pairs, extra=""):
    lines = "".join(f'<disable_collisions link1="{a}" link2="{b}"/>' for a, b in disabled_pairs)
    (folder / "a.srdf").write_text(f"<robot>{lines}{extra}</robot>")
    return folder / "a.srdf"


def free_by_spheres(robot, samples):
    return checked_sphere_gaps(robot, samples).min(axis=1) > 0


def free_in_the_simulator(robot, samples):
    physics = Physics(world(room=[-3, -3, 3, 3]), robot, robot.home)
    is_free = []
    for q in samples:
        physics.place(q)
        is_free.append(physics.contact() is None)
    return np.array(is_free)


def test_the_panda_is_covered_and_what_its_spheres_call_free_is_free(rng):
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

    samples = np.vstack([panda.home, rng.uniform(*joint_ranges(panda), (1500, panda.dof))])
    spheres_free = free_by_spheres(panda, samples)
    really_free = free_in_the_simulator(panda, samples)
    assert spheres_free[0]
    assert really_free[spheres_free].all()
    assert (~really_free).sum() > 50
    assert spheres_free.sum() > 0.7 * really_free.sum()


def test_pairs_come_from_sampling_or_from_the_srdf(tmp_path):
    source = write_package(tmp_path, FOLDING_ARM)
    assert import_robot(source, base="fixed").ignored_pairs == {
        ("post", "upper"): "neighbours",
        ("upper", "fore"): "neighbours",
    }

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


def test_a_close_pair_keeps_its_room_and_still_detects_contact(tmp_path):
    """A bar turns just above a plate, and can swing into the post on it."""
    plate_and_post = (
        '<box size="0.5 0.2 0.02"/></geometry></collision>'
        '<collision><origin xyz="0.2 0 0.06"/><geometry><box size="0.04 0.04 0.1"/>'
    )
    text = urdf(
        link("plate", plate_and_post),
        link("hub", '<sphere radius="0.005"/>'),
        joint("lean", "revolute", "plate", "hub", "0 0 0.04", "1 0 0", (-0.01, 0.01)),
        link("bar", '<box size="0.25 0.04 0.04"/>', "0.125 0 0"),
        joint("swing", "continuous", "hub", "bar"),
    )
    robot = import_robot(write_package(tmp_path, text), base="fixed").robot
    samples = np.random.default_rng(1).uniform(*joint_ranges(robot), (700, 5))
    spheres_free = free_by_spheres(robot, samples)
    really_free = free_in_the_simulator(robot, samples)
    assert [pair.links for pair in robot.description.close_pairs] == [("plate", "bar")]
    assert (~really_free).sum() > 20
    assert really_free[spheres_free].all()
    assert spheres_free.mean() > 0.6
