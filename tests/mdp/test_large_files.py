"""A large model's short cut from its files to the table gives what the general route gives."""

import json

import numpy as np
import pytest
from scipy import sparse

import maintopt
from benchmarks import workloads
from maintopt.base.results import PolicyRow
from maintopt.inputs import files
from maintopt.mdp import solution as policy_rows

COUNT = 40_000


def saved(write, matrices, cost, **how):
    for action, matrix in enumerate(matrices):
        sparse.save_npz(f"{action}.npz", matrix, **how)
        np.save(f"{action}.npy", cost[:, action])
    actions = {f"a{at}": {"transitions": f"{at}.npz", "cost": f"{at}.npy"} for at in range(len(matrices))}
    return write(json.dumps({"objective": {"discount": 0.99}, "states": len(cost), "actions": actions}))


@pytest.mark.parametrize("layout", ["plain", "compressed", "columns", "unsorted", "partly offered"])
def test_every_layout_gives_the_rows_that_were_saved(write, layout):
    matrices, cost = workloads.chain(COUNT)
    if layout == "partly offered":
        matrices[1] = sparse.diags_array(1.0 * (np.arange(COUNT) % 3 > 0)) @ matrices[1]
        matrices[1].sort_indices()
    wanted = sparse.vstack(matrices, format="csr")[np.arange(3 * COUNT).reshape(3, -1).T.ravel()]
    offered = np.diff(wanted.indptr) > 0
    if layout == "unsorted":
        for array in (matrices[0].indices, matrices[0].data):
            array[[5, 6]] = array[[6, 5]]
    matrices = [matrix.tocsc() if layout == "columns" else matrix for matrix in matrices]
    process = maintopt.load(saved(write, matrices, cost, compressed=layout == "compressed")).model.process
    assert np.array_equal(process.transitions.indices, wanted.indices)
    assert abs(process.transitions.to_scipy() - wanted[offered]).max() < 1e-15
    assert np.array_equal(process.cost, cost.ravel()[offered])


def test_a_changed_byte_in_an_uncompressed_matrix_is_damage(cli, write, tmp_path):
    name = saved(write, *workloads.chain(500), compressed=False)
    data = bytearray((tmp_path / "0.npz").read_bytes())
    data[data.index(np.float64(0.15).tobytes())] ^= 1
    write(bytes(data), "0.npz")
    assert "damaged" in cli("solve", name).err


def test_a_file_that_is_hashed_aside_has_the_same_hash(write, monkeypatch):
    name = saved(write, *workloads.chain(500))
    usual = maintopt.load(name).context.input_sha256
    monkeypatch.setattr(files, "_MIN_BYTES_HASHED_ASIDE", 0)
    assert maintopt.load(name).context.input_sha256 == usual


def test_the_table_makes_no_object_for_each_state(cli, write, monkeypatch):
    made = []
    monkeypatch.setattr(policy_rows, "PolicyRow", lambda *cells: made.append(cells) or PolicyRow(*cells))
    assert "0 to 9" in cli("solve", saved(write, *workloads.chain(COUNT), compressed=False)).out
    assert 0 < len(made) < 20
