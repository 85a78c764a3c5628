import numpy as np
import pytest

from bayesepi.sampling.reparam.preconditioner import learn_preconditioner


def test_fewer_draws_than_dimensions_show_a_slow_and_a_stiff_direction():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((1000, 2)))[0].T
    white, sds = rng.standard_normal((200, 1000)), np.array([6.0, 0.2])
    positions = white + (white @ axes.T * (sds - 1)) @ axes
    gradients = -(white + (white @ axes.T * (1 / sds - 1)) @ axes)

    preconditioner = learn_preconditioner(positions, gradients, leading=0, rank=20)
    assert np.diag(preconditioner.times(axes) @ axes.T) == pytest.approx(sds, rel=0.15)
    np.testing.assert_allclose(
        preconditioner.inverse().times(preconditioner.times(white)), white, atol=1e-9
    )
