"""The branches for Windows and macOS, with the answers of those systems simulated."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import pyshapley as ps
from pyshapley import _resources as memory
from pyshapley.models import _command, _processes
from pyshapley.models import _processes as _stopping
from tests.models.programs import POSIX_ONLY, alive_among, lines_of, shell, wait_for

pytestmark = POSIX_ONLY


@pytest.fixture
def windows(monkeypatch):
    """No sessions or groups, variables in capitals, and programs sought from the caller's folder.

    It returns the arguments and the creation flags of each process that was started.
    """
    started, popen, environ = [], subprocess.Popen, psutil.Process.environ

    def create_process(args, creationflags=0, start_new_session=False, **options):
        started.append((args, creationflags))
        program = os.path.abspath(args[0]) if os.path.dirname(args[0]) else args[0]
        return popen([program, *args[1:]], **options)

    for module in (_command, _processes):
        monkeypatch.setattr(module, "on_windows", lambda: True)
    monkeypatch.setattr(subprocess, "Popen", create_process)
    monkeypatch.setattr(
        psutil.Process, "environ", lambda p: {k.upper(): v for k, v in environ(p).items()}
    )
    monkeypatch.delattr(os, "killpg")
    return started


def executable(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("typed", ["prog.exe", "./prog.exe", "prog"])
def test_windows_finds_the_runs_own_copy_of_the_program(typed, windows, tmp_path):
    program = ps.Command([typed, "{{a}}"], files=[executable(tmp_path / "prog.exe", "echo $1")])
    assert program(a=2.5) == [2.5]
    assert all(flags & 0x200 for _, flags in windows)  # Ctrl-C reaches neither it nor the guardian


def test_windows_ends_an_orphan_by_its_mark(windows, tmp_path):
    program = shell('(sleep 600 & echo $! > "$2"); sleep 600', "{{X1}}", tmp_path / "pid")
    with pytest.raises(ps.ModelError, match="`timeout`"):
        ps.Model(program, timeout=0.5)([[1]])
    wait_for(lambda: not alive_among([*map(int, lines_of(tmp_path / "pid"))]))


def test_a_batch_file_gets_no_label_that_cmd_would_run(windows, tmp_path):
    program = ps.Command([executable(tmp_path / "go.bat", "echo 1"), "{{a}}"], keep="none")
    assert program(a="clay") == [1]
    with pytest.raises(Exception, match="batch file, which would take 'clay & del x'"):
        program(a="clay & del x")


def test_a_crash_on_windows_is_named_by_its_code():
    child = SimpleNamespace(timed_out=False, process=SimpleNamespace(returncode=3221225477))
    assert "(0xC0000005)" in str(_processes.Child.failure(child, None))


def test_a_folder_with_read_only_files_is_removed(monkeypatch, tmp_path):
    rmtree = shutil.rmtree

    def as_on_windows(folder, **options):
        if all(path.stat().st_mode & 0o200 for path in Path(folder).iterdir()):
            rmtree(folder, **options)

    monkeypatch.setattr(shutil, "rmtree", as_on_windows)
    assert shell("touch mesh; chmod 444 mesh; echo $1", "{{a}}", workdir=tmp_path)(a=1) == [1]
    assert not list(tmp_path.iterdir())


def test_macos_ends_a_runs_tree_without_seeing_its_environment(monkeypatch, tmp_path):
    def denied(process):
        raise psutil.AccessDenied(process.pid)

    monkeypatch.setattr(psutil.Process, "environ", denied)
    script = '(sleep 600 & echo $! > "$2"); setsid sleep 600 & echo $! >> "$2"; wait'
    with pytest.raises(ps.ModelError, match="`timeout`"):
        ps.Model(shell(script, "{{X1}}", tmp_path / "pid"), timeout=0.5)([[1]])
    wait_for(lambda: not alive_among([*map(int, lines_of(tmp_path / "pid"))]))


def test_a_worker_sees_its_callers_death_though_its_parent_stays_the_same(monkeypatch):
    caller, ended = psutil.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE), []
    launcher = psutil.Process(os.getppid())
    monkeypatch.setattr(psutil.Process, "parents", lambda process: [launcher, caller])
    monkeypatch.setattr(os, "_exit", ended.append)
    _processes.end_with(caller.pid)
    time.sleep(0.05)
    assert not ended
    caller.communicate(b"\n")
    wait_for(lambda: ended)


def test_a_workers_function_is_interrupted_without_posix_signals(monkeypatch):

    monkeypatch.delattr(signal, "pthread_kill")
    before, stop = signal.signal(signal.SIGINT, signal.default_int_handler), _stopping.StopSignal()
    with pytest.raises(KeyboardInterrupt), stop.watching(in_worker=True, marks=False):
        threading.Thread(target=stop.flag.touch).start()
        wait_for(lambda: False, 10)
    signal.signal(signal.SIGINT, before)
    stop.withdraw()


def test_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**28))
    assert memory.available() == 2**28
