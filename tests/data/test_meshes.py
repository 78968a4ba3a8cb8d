import numpy as np
import pytest
import torch
import trimesh

from pyg_glct.data import meshes

BOX = trimesh.creation.box().subdivide().subdivide()


def test_faces_that_share_a_corner_are_joined():
    corners = [set(face) for face in BOX.faces]
    expected = {
        (i, j) for i, a in enumerate(corners) for j, b in enumerate(corners) if i != j and a & b
    }
    assert set(map(tuple, meshes.face_graph(BOX).edge_index.T.tolist())) == expected


def test_the_true_normals_bring_a_noisy_mesh_back():
    noisy = meshes.add_noise(BOX, 0.1, np.random.default_rng(0))
    restored = meshes.fit_to_normals(noisy, 3 * torch.tensor(BOX.face_normals), steps=30)
    assert meshes.angles_between(noisy, BOX).mean() > 10
    assert meshes.angles_between(restored, BOX).mean() < 1


def test_faces_that_noise_has_folded_over_are_unfolded():
    sphere = trimesh.creation.icosphere(3)
    noisy = meshes.add_noise(sphere, 0.35, np.random.default_rng(0))
    restored = meshes.fit_to_normals(noisy, torch.tensor(sphere.face_normals))
    assert (meshes.angles_between(noisy, sphere) > 90).mean() > 0.03
    assert meshes.angles_between(restored, sphere).max() < 15


@pytest.mark.parametrize(
    "clean",
    [
        trimesh.creation.cylinder(1, 4),
        trimesh.creation.cone(1, 3),
        trimesh.creation.box([1, 5, 0.1]),
        trimesh.creation.uv_sphere(count=[8, 8]),
        trimesh.Trimesh(BOX.vertices, BOX.faces[BOX.face_normals[:, 2] > -0.5]),
    ],
    ids=["cylinder", "cone", "plank", "sphere", "open box"],
)
def test_a_mesh_moves_no_further_than_its_noise(clean):
    normals = torch.tensor(clean.face_normals).float()
    assert np.abs(meshes.fit_to_normals(clean, normals).vertices - clean.vertices).max() < 1e-6
    noisy = meshes.add_noise(clean, 1e-3, np.random.default_rng(0))
    moved = meshes.fit_to_normals(noisy, normals).vertices - clean.vertices
    assert np.abs(moved).max() < 4 * np.abs(noisy.vertices - clean.vertices).max()


def test_an_open_surface_keeps_its_size():
    lid = trimesh.Trimesh(BOX.vertices, BOX.faces[BOX.face_normals[:, 2] > 0.5]).subdivide()
    noisy = meshes.add_noise(lid, 0.2, np.random.default_rng(0))
    assert meshes.fit_to_normals(noisy, torch.tensor(lid.face_normals)).area > 0.95 * lid.area


def test_a_textured_mesh_keeps_its_texture_and_its_seams_stay_shut():
    sphere = trimesh.creation.icosphere(2)
    split = sphere.copy()
    split.unmerge_vertices()
    uv = np.random.default_rng(0).random((len(split.vertices), 2))
    split.visual = trimesh.visual.TextureVisuals(uv)
    noisy = meshes.add_noise(split, 0.2, np.random.default_rng(0))
    before = noisy.vertices.copy()
    restored = meshes.fit_to_normals(noisy, torch.tensor(sphere.face_normals))
    assert np.array_equal(noisy.vertices, before)
    assert np.array_equal(restored.visual.uv, uv)
    assert np.array_equal(restored.faces, split.faces)
    assert trimesh.Trimesh(restored.vertices, restored.faces).is_watertight
    assert meshes.angles_between(restored, sphere).mean() < 2
    assert meshes.face_graph(noisy).num_edges == meshes.face_graph(sphere).num_edges


@pytest.mark.parametrize("normals", [torch.ones(5, 3), torch.full(BOX.faces.shape, torch.nan)])
def test_normals_that_do_not_fit_the_faces_are_refused(normals):
    with pytest.raises(ValueError, match="a row for each face"):
        meshes.fit_to_normals(BOX, normals)


def test_a_part_and_its_clean_normals_are_turned_alike():
    parts = meshes.TurnedParts([BOX], 0.01, 2)
    assert (parts[0].x * parts[0].y).sum(dim=1).min() > 0.99
    assert not torch.allclose(parts[0].y[0], parts[1].y[0])
