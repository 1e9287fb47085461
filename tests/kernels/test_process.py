"""The kernels in a living process: the choice of build, threads, fork, Ctrl-C and memory."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import numpy as np
import pytest

import quatreg
from quatreg.runtime.memory import cgroup_limit
from quatreg.testing import reference as ref
from quatreg_backends import _kernels, _threads

pytestmark = pytest.mark.host_only
ARE_REQUIRED = bool(os.environ.get("QUATREG_REQUIRE_KERNELS"))
needs_kernels = pytest.mark.skipif(not _kernels.available(), reason="built with no compiler")
START = "import numpy as np, quatreg\na = np.random.default_rng(0).normal(size=(260, 230, 4))\n"


def run(script, **variables):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", START + dedent(script)],
        env=os.environ | {"OMP_NUM_THREADS": "3", "QUATREG_KERNELS": ""} | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(not ARE_REQUIRED, reason="QUATREG_REQUIRE_KERNELS is not set")
def test_the_kernels_are_built():
    assert _kernels.available()


def test_the_variable_chooses_the_build(monkeypatch):
    for name in ("off", *_kernels.available()):
        monkeypatch.setenv("QUATREG_KERNELS", name)
        assert getattr(_kernels.chosen.__wrapped__(), "name", "off") == name
    monkeypatch.setenv("QUATREG_KERNELS", "sse9")
    with pytest.raises(quatreg.ConfigError, match="avx2"):
        _kernels.chosen.__wrapped__()
    monkeypatch.setenv("QUATREG_KERNELS", "avx512")
    monkeypatch.setattr(_kernels, "available", lambda: ("baseline", "avx2"))
    with pytest.raises(quatreg.BackendUnavailableError, match="processor"):
        _kernels.chosen.__wrapped__()


def test_the_commands_name_the_kernels(cli, kernels, no_kernels):
    assert f"kernels: {kernels.name}" in cli("plugins").out
    with no_kernels():
        assert cli("plugins --json").json["kernels"] == "off"


def test_the_demo_says_when_there_are_none(cli, no_kernels):
    with no_kernels():
        assert "compiler" in cli("demo --solver auto").out


def test_the_bits_are_the_same_at_any_thread_count(kernels):
    a, results = ref.gaussian(260, 230), []
    gram = ref.mul(ref.adj(a), a)
    for threads in (1, 2, 16):
        kernels.module.set_thread_count(threads)
        stack = a.reshape(-1, 5, 4, 4)
        inverses = map(quatreg.pinv, (a, a[:230], a[:100, :90], stack))
        inverses = [*inverses, *quatreg.lu(a), quatreg.cholesky(gram), *quatreg.eigh(gram)]
        results.append([*inverses, *quatreg.svd(a), *quatreg.qr(a), quatreg.lstsq(a, a[:, 0])])
    kernels.module.set_thread_count(_threads.default_count())
    assert all(map(np.array_equal, results[0] * 2, results[1] + results[2]))


def test_python_threads_share_the_pool(kernels):
    matrices = [ref.gaussian(190, 180, seed=seed) for seed in range(8)]
    kernels.module.set_thread_count(3)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(quatreg.pinv, matrices))
    kernels.module.set_thread_count(_threads.default_count())
    assert all(map(np.array_equal, together, map(quatreg.pinv, matrices)))


@needs_kernels
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.parametrize("threads", [1, 3])
def test_omp_num_threads_is_followed(threads):
    script = """
        import os
        before = len(os.listdir("/proc/self/task"))
        quatreg.svd(a[:128, :128])
        print(len(os.listdir("/proc/self/task")) - before + 1)
    """
    assert run(script, OMP_NUM_THREADS=str(threads), OPENBLAS_NUM_THREADS="1") == str(threads)


@needs_kernels
@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_both_sides_of_a_fork_go_on():
    script = """
        import os, threading, warnings
        wanted = quatreg.pinv(a)

        def fork():
            if not (child := os.fork()):
                os._exit(int(not np.array_equal(quatreg.pinv(a), wanted)))
            assert np.array_equal(quatreg.pinv(a), wanted)
            print(os.waitpid(child, 0)[1])

        fork()
        if "asan" not in os.environ.get("LD_PRELOAD", ""):  # its allocator is not safe to fork
            warnings.simplefilter("ignore", DeprecationWarning)
            busy = threading.Thread(target=lambda: [quatreg.svd(a) for _ in range(10)])
            busy.start()
            for _ in range(3):
                fork()
    """
    assert set(run(script).split()) == {"0"}


@needs_kernels
@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="its allocator cannot fork")
def test_a_fork_does_not_block_another_threads_check_for_ctrl_c():
    script = """
        import os, threading, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        # With three matrices on two threads, the caller ends up helping the worker with one.
        stack = np.random.default_rng(0).normal(size=(3, 420, 400, 4))
        wanted, found = quatreg.svd(stack).S, []
        busy = threading.Thread(target=lambda: found.extend(quatreg.svd(stack).S for _ in range(4)))
        busy.start()
        while busy.is_alive():
            if not (child := os.fork()):
                os._exit(0)
            os.waitpid(child, 0)
        print(np.array_equal(found, [wanted] * 4))
    """
    assert run(script, OMP_NUM_THREADS="2") == "True"


@needs_kernels
def test_ctrl_c_ends_a_long_call_and_other_threads_run_meanwhile():
    script = """
        import os, signal, threading
        from quatreg.algebra.qmatrix import stored
        large = stored(quatreg.QMatrix(np.random.default_rng(0).normal(size=(1500, 1500, 4))))
        kernels, s = quatreg.backend_of(a).kernels, np.zeros(1500)
        empty = np.empty((1500, 0, 4))
        signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
        threading.Timer(0.1, signal.raise_signal, (signal.SIGINT,)).start()
        try:
            kernels.module.svd(empty, s, empty, large.data, False, -1.0, -1.0)
        except KeyboardInterrupt:
            # The values are written last, so none shows that the call itself was cut short.
            print(s.any(), max(quatreg.penrose_residuals(a, quatreg.pinv(a))) < 1e-12)
    """
    assert run(script) == "False True"


@needs_kernels
@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs a limit on the address space, which AddressSanitizer cannot run under",
)
def test_a_failed_allocation_is_an_error_that_the_process_survives():
    script = """
        import resource
        large = np.ones((2, 2**15, 100, 4))
        quatreg.svd(a[:128, :128])
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, hard))
        try:
            quatreg.matrix_rank(large)
        except quatreg.OutOfMemoryError as error:
            print("bad_alloc" in str(error), end=" ")
        resource.setrlimit(resource.RLIMIT_AS, (hard, hard))
        print(quatreg.matrix_rank(a[:128, :128]))
    """
    assert run(script) == "True 128"


@needs_kernels
@pytest.mark.parametrize(
    "call",
    [
        "quatreg.svd(a[:20, :20])",
        "quatreg.multiply(a[0, 0], a[0, 1])",  # the kernel calls NumPy for its result
        "kernels.split_hermitian(quatreg.QMatrix(a[:200, :200, ::-1]))",  # and here for a copy
    ],
)
def test_a_process_may_end_while_a_daemon_thread_computes(call):
    script = f"""
        import threading, time

        def work():
            while True:
                {call}

        quatreg.svd(a)
        kernels = quatreg.backend_of(a).kernels
        for _ in range(3):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.2)
        print("done")
    """
    assert run(script) == "done"


@needs_kernels
def test_threadpoolctl_sees_and_limits_the_threads():
    script = """
        import os
        from threadpoolctl import threadpool_info, threadpool_limits

        def count():
            quatreg.svd(a[:128, :128])
            (found,) = (p for p in threadpool_info() if p["internal_api"] == "quatreg")
            ours = quatreg.backend_of(a).kernels.module.__file__
            assert os.path.samefile(found["filepath"], ours)
            return found["num_threads"]

        first = count()
        with threadpool_limits(1, user_api="blas"):
            inside = count()
        print(first, inside, count())
    """
    assert run(script) == "3 1 3"


@needs_kernels
@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="counts threads in /proc"
)
def test_a_limit_holds_for_kernels_that_are_loaded_inside_it():
    script = """
        import os
        from threadpoolctl import threadpool_limits

        before = len(os.listdir("/proc/self/task"))
        with threadpool_limits(1):
            quatreg.svd(a[:128, :128])
            print(len(os.listdir("/proc/self/task")) - before)
        quatreg.svd(a[:128, :128])
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert run(script, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2").split() == ["0", "1"]


@needs_kernels
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_tiny_call_starts_no_thread():
    script = """
        import os
        before = len(os.listdir("/proc/self/task"))
        quatreg.svdvals(a[:4, :4]), quatreg.eigvalsh(quatreg.eye(4)), quatreg.pinv(a[:4, :4])
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert run(script) == "0"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, np.inf),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
        ({}, np.inf),
    ],
)
def test_the_quota_of_a_container(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert _threads.quota(tmp_path) == cores


def test_the_limits_of_a_batch_job_lie_in_its_own_cgroup_or_above(tmp_path):
    (step := tmp_path / "jobs/7/step").mkdir(parents=True)
    (own := tmp_path / "own").write_text("0::/jobs/7/step\n")
    for folder, cpu, size in ((step, "max", "max"), (step.parent, "200000", "5000")):
        (folder / "cpu.max").write_text(f"{cpu} 100000\n")
        (folder / "memory.max").write_text(size)
    assert (_threads.quota(tmp_path, own), cgroup_limit(tmp_path, own)) == (2, 5000)


def test_subnormal_numbers_are_flushed_inside_a_factorisation_alone(kernels):
    tiny, flat = np.float64(1e-310), np.ones((200, 150, 4))
    flat[0] = ref.gaussian(150)
    kernels.module.set_thread_count(3)
    r = np.abs(quatreg.qr(flat)[1])
    product = quatreg.matmul(ref.eye(200) * tiny, flat)
    kernels.module.set_thread_count(_threads.default_count())
    assert r[r > 0].min() >= np.finfo(float).tiny
    assert ref.error(product / tiny, flat) < 1e-10
    assert tiny / 2 > 0
