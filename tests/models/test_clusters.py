"""A cluster's workers come and go: all are kept busy, and a study outlives them."""

import threading

import numpy as np
import pytest

import pyshapley as ps
from tests.models.programs import POSIX_ONLY, dask_client, lines_of, shell, wait_for

pytestmark = POSIX_ONLY


@pytest.mark.parametrize("vectorized", [False, True])
def test_workers_that_arrive_after_the_call_are_all_kept_busy(vectorized, tmp_path):
    def waiting_for_all(x):
        """No run ends until six are under way."""
        with (tmp_path / "started").open("a") as file:
            file.write("run\n")
        wait_for(lambda: len(lines_of(tmp_path / "started")) >= 6)
        return x[..., 0]

    X = np.arange(20.0)[:, None]
    with dask_client(0, processes=False) as client:
        threading.Timer(0.2, client.cluster.scale, [6]).start()
        y = ps.Model(waiting_for_all, vectorized=vectorized, executor=client)(X)
    np.testing.assert_array_equal(y, X[:, 0])


def test_a_run_that_its_jobs_walltime_ends_is_made_again(tmp_path):
    script = 'echo >> "$2/$1"; [ "$1" = 3 -o $(wc -l < "$2/$1") = 1 ] && kill -TERM $$; echo $1'
    program = shell(script, "{{X1}}", tmp_path, keep="none")
    with (
        dask_client(1, processes=False) as client,
        pytest.raises(ps.ModelError, match="1 of 3 runs.*SIGTERM") as caught,
    ):
        ps.Model(program, executor=client)([[1], [2], [3]])
    np.testing.assert_array_equal(caught.value.y, [1, 2, np.nan])
