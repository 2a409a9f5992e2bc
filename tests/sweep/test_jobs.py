"""Workers as batch jobs, with no batch system: the text of scripts, and a queue that is made up."""

import asyncio
import shlex
from types import SimpleNamespace

import pytest

import opdyn
from opdyn._cluster import jobs
from opdyn._cluster.cluster_file import Cluster, read_cluster
from opdyn._cluster.scripts import job_class, make_job


@pytest.fixture
def script(tmp_path):
    def lines(system, settings=(), **keys):
        async def text():
            return make_job(cluster, "tls://127.0.0.1:1", "job1", dict(settings)).job_script()

        cluster = Cluster(system=system, jobs=1, log_directory=str(tmp_path), **{"cores": 4} | keys)
        job_class(system)
        return asyncio.run(text()).splitlines()

    return lines


@pytest.mark.parametrize(
    ("system", "mark", "directives"),
    [
        ("slurm", "#SBATCH", "-p short|--cpus-per-task=4|--mem=4G|-t 01:00:00"),
        (
            "pbs",
            "#PBS",
            "-q short|-l select=1:ncpus=4:mem=3815MB|-l walltime=01:00:00|-S /bin/bash",
        ),
        ("sge", "#$", "-q short|-pe smp 4|-l mem_free=954M|-l h_rt=01:00:00|-S /bin/bash"),
        ("lsf", "#BSUB", '-q short|-n 4|-R "span[hosts=1]"|-W 01:00'),
    ],
)
def test_a_job_script_carries_its_resources_and_its_key(script, system, mark, directives):
    lines = script(system, {"distributed.comm.tls.worker.key": "two\nlines"}, queue="short")
    assert {f"{mark} {directive}" for directive in directives.split("|")} <= set(lines)
    assert "export DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY='two\nlines'" in "\n".join(lines)
    assert "--nworkers 4" in lines[-1]


def test_the_users_own_directives_replace_ours(script):
    own = ["-pe threads 4", "-l h_vmem=2G", "-S /bin/sh"]
    text = "\n".join(script("sge", directives=own))
    assert all(f"#$ {line}" in text for line in own)
    assert not any(ours in text for ours in ("smp", "mem_free", "-S /bin/bash"))


@pytest.mark.parametrize(
    ("system", "walltime", "line"),
    [
        ("lsf", "00:59:01", "#BSUB -W 01:00"),
        ("lsf", "02:30", "#BSUB -W 02:30"),
        ("lsf", "1-12:00:00", "#BSUB -W 36:00"),
        ("sge", "1-12:00:00", "#$ -l h_rt=36:00:00"),
        ("slurm", "1-12:00:00", "#SBATCH -t 1-12:00:00"),
    ],
)
def test_a_wall_time_is_written_as_each_system_reads_it(script, system, walltime, line):
    assert line in script(system, walltime=walltime)


def test_each_side_has_its_own_interface(script):
    assert "--interface" not in script("slurm", interface="eth0")[-1]
    words = shlex.split(script("slurm", interface="eth0", worker_interface="ib0; date")[-1])
    assert words[words.index("--interface") + 1] == "ib0; date"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("interface: nowhere0", "interface: this machine has no nowhere0 .*worker_interface"),
        ('queue: "short\\ndate"', "queue: has several lines"),
        ("memory: plenty", "memory: should be about 1 GB a core"),
    ],
)
def test_a_bad_cluster_file_is_refused_by_its_key(tmp_path, line, complaint):
    (tmp_path / "cluster.yaml").write_text(f"jobs: 1\n{line}\n")
    with pytest.raises(opdyn.InputError, match=rf"cluster.yaml: {complaint}.*\(line 2\)"):
        read_cluster(tmp_path / "cluster.yaml")


class Site:
    """A batch system, a scheduler's client and a clock, for a fleet of two jobs."""

    scheduler = SimpleNamespace(address="")

    def __init__(self):
        self.now, self.room, self.tries = 0.0, 10, []
        self.queue, self.joined = [], []
        self.fleet = jobs.Fleet(Cluster(jobs=2), self, {})

    def wait(self, seconds):
        for _ in range(seconds):
            self.fleet.tend()
            self.now += 1

    def make_job(self, cluster, address, name, settings):
        async def start():
            self.tries.append(self.now)
            if len(self.queue) >= self.room:
                raise RuntimeError("stderr:\nsbatch: error: QOSMaxSubmitJobPerUserLimit\n")
            self.queue.append(name)

        async def close():
            self.queue.remove(name)

        return SimpleNamespace(start=start, close=close)

    def scheduler_info(self, n_workers):
        return {"workers": {name: {"name": f"{name}-0"} for name in self.joined}}

    def sync(self, function):
        asyncio.run(function())


@pytest.fixture
def site(monkeypatch):
    site = Site()
    monkeypatch.setattr(jobs, "make_job", site.make_job)
    monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=lambda: site.now))
    return site


def test_a_refused_job_is_tried_ever_more_seldom_while_the_others_work(site, caplog):
    site.room = 1
    site.wait(200)
    assert site.tries == [0, 0, 1, 3, 7, 15, 31, 63, 123, 183]
    [warning] = caplog.messages
    assert "QOSMaxSubmitJobPerUserLimit" in warning
    site.room = 2
    site.wait(60)
    assert len(site.queue) == 2


def test_a_sweep_that_gets_no_job_at_all_soon_ends_with_the_reason(site):
    site.room = 0
    with pytest.raises(opdyn.RunError, match=r"(?s)SLURM did not take a job.*QOSMaxSubmit"):
        site.wait(10)


def test_a_job_whose_workers_are_slow_to_restart_is_kept(site):
    site.joined = ["job1", "job2"]
    site.wait(2)
    site.joined = ["job2"]
    site.wait(10)
    assert site.queue == ["job1", "job2"]
    site.wait(60)
    assert site.queue == ["job1", "job2", "job3"]
    site.joined = ["job1", "job2"]
    site.wait(1)
    assert site.queue == ["job1", "job2"]


def test_a_job_that_stays_without_workers_is_replaced_and_cancelled(site):
    site.joined = ["job1"]
    site.wait(2)
    site.joined = []
    site.wait(700)
    assert site.queue == ["job2", "job3"]
