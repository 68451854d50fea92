import numpy as np
import pytest
from scipy import sparse

import maintopt
from benchmarks import workloads
from maintopt.numerics.linear import kernels
from maintopt.numerics.linear.gmres import fgmres
from maintopt.numerics.linear.matrices import triangles


@pytest.fixture
def chosen_afresh():
    kernels.kernels.cache_clear()
    yield
    kernels.kernels.cache_clear()


def test_the_public_kernels_pass_the_self_check():
    assert kernels.works(kernels.PublicKernels())


def test_a_product_that_copies_its_input_is_not_trusted_to_substitute(monkeypatch, chosen_afresh):
    scenario = maintopt.from_arrays(*workloads.chain(2500), discount=0.999)
    usual = maintopt.solve(scenario)

    def copying(self, matrix, first, vector, total):
        kernels.PublicKernels().add_product(matrix, first, vector.copy(), total)

    monkeypatch.setattr(kernels.PrivateKernels, "add_product", copying)
    kernels.kernels.cache_clear()
    assert type(kernels.kernels()) is kernels.PublicKernels
    public = maintopt.solve(scenario)
    assert public.iterations == usual.iterations
    assert public.values == pytest.approx(usual.values, abs=2 * usual.error_bound)


def test_missing_private_routines_leave_the_public_ones(monkeypatch, chosen_afresh):
    monkeypatch.delattr("scipy.sparse._sparsetools.csr_row_index")
    assert type(kernels.kernels()) is kernels.PublicKernels


def test_gmres_needs_a_step_for_each_rank_that_the_preconditioner_misses():
    random = np.random.default_rng(0)
    diagonal, rhs = random.uniform(1, 100, 50), random.normal(size=50)
    matrix = np.diag(diagonal) + random.normal(size=(50, 2)) @ random.normal(size=(2, 50))
    cycle = fgmres(matrix.__matmul__, rhs.copy(), 1e-10, 20, lambda residual: residual / diagonal)
    assert cycle.steps == 3
    assert cycle.solution == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-9)


@pytest.mark.parametrize("density", [0, 0.03, 0.5])
@pytest.mark.parametrize("lowest", [0, -30])
def test_a_matrix_is_the_sum_of_its_triangles(density, lowest):
    dense = np.triu(np.random.default_rng(1).random((30, 30)), lowest)
    dense[dense > density] = 0
    below, diagonal, above = triangles(sparse.csr_array(dense))
    assert np.array_equal(below.toarray(), np.tril(dense, -1))
    assert np.array_equal(diagonal, np.diag(dense))
    assert np.array_equal(above.toarray()[::-1, ::-1], np.triu(dense, 1))
