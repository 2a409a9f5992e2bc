"""Workers as batch jobs, with no batch system: the text of scripts, and a queue that is made up."""

import os
import shlex
from types import SimpleNamespace

import pytest

import opdyn
from opdyn._sweep import jobs
from opdyn._sweep.jobs import Cluster, cancel_job, ended_jobs, job_script, read_cluster, submit_job


@pytest.fixture
def script(tmp_path):
    def lines(system, settings=(), **keys):
        cluster = Cluster(system=system, jobs=1, log_directory=str(tmp_path), **{"cores": 4} | keys)
        return job_script(cluster, "tls://127.0.0.1:1", "job1", dict(settings)).splitlines()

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
        ("log_directory: my logs", "log_directory: has a space"),
        ("account: a;date", "account: has ;"),
        ("walltime: 1:00 --wrap=date", "walltime: has a space"),
        ('directives: ["-N 1\\ndate"]', "directives.*: has several lines"),
        ('python: "python\\n#$ -q long"', "python: has several lines"),
        ("memory: plenty", "memory: should be about 1 GB a core"),
    ],
)
def test_a_bad_cluster_file_is_refused_by_its_key(tmp_path, line, complaint):
    (tmp_path / "cluster.yaml").write_text(f"jobs: 1\n{line}\n")
    with pytest.raises(opdyn.InputError, match=rf"cluster.yaml: {complaint}.*\(line 2\)"):
        read_cluster(tmp_path / "cluster.yaml")


def test_a_final_newline_does_not_break_the_header_and_a_path_stays_one_word(script):
    lines = script("lsf", account="physics\n", python="/my env/python")
    assert '#BSUB -P "physics"' in lines
    assert shlex.split(lines[-1])[0] == "/my env/python"


@pytest.mark.parametrize(
    ("system", "command", "answer", "job_id"),
    [
        ("slurm", "sbatch", "Submitted batch job 4711", "4711"),
        ("slurm", "sbatch", "4711;north", "4711"),
        ("pbs", "qsub", "4711.head1", "4711.head1"),
        ("sge", "qsub", 'Your job 4711 ("opdyn") has been submitted', "4711"),
        ("lsf", "bsub", "Job <4711> is submitted to queue <q2>.", "4711"),
    ],
)
def test_a_sites_banner_is_not_taken_for_the_jobs_id(
    tmp_path, monkeypatch, system, command, answer, job_id
):
    (folder := tmp_path / "a folder").mkdir()
    (folder / command).write_text(
        f"#!/bin/sh\ncat \"$@\" > '{folder}/got'\n"
        f"echo 'Down on 12 May'; echo '{answer}'; echo '300 hours left'\n"
    )
    (folder / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    assert submit_job(system, "the script") == job_id
    assert (folder / "got").read_text() == "the script"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Puts a shell script on the path in place of a batch system's command."""

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path))
    return install


@pytest.mark.parametrize(
    ("system", "name", "script", "ended"),
    [
        ("slurm", "squeue", "echo 'Down on 12 May'; echo 11; echo 120", ["12"]),
        ("slurm", "squeue", "true", ["11", "12"]),
        ("slurm", "squeue", "echo 'Unable to contact slurm controller' >&2; exit 1", []),
        ("slurm", "no_squeue", "true", []),
        ("pbs", "qstat", "echo 'Job id  Name'; echo '11.he*  opdyn  ann  0 Q short'", ["12.head1"]),
        ("sge", "qstat", "echo '  11 0.5 opdyn ann qw 1'; echo '  12 0.5 opdyn ann Eqw 1'", ["12"]),
        ("lsf", "bjobs", "echo 'JOBID USER STAT'; echo '11 ann PEND'", ["12"]),
        ("lsf", "bjobs", "echo 'No unfinished job found' >&2; exit 255", ["11", "12"]),
    ],
)
def test_a_job_has_ended_only_if_the_queue_answers_without_it(command, system, name, script, ended):
    command(name, script)
    job_ids = ["11.head1", "12.head1"] if system == "pbs" else ["11", "12"]
    assert ended_jobs(Cluster(system=system, jobs=1), job_ids) == ended


@pytest.mark.parametrize("directive", ["-M north", "--qos=low --clusters=north"])
def test_a_job_on_another_slurm_cluster_is_sought_and_cancelled_there(command, tmp_path, directive):
    command("squeue", 'case "$*" in *--clusters=north) echo 11; esac')
    command("scancel", f"echo $* > '{tmp_path}/cancelled'")
    cluster = Cluster(jobs=1, directives=[directive])
    assert ended_jobs(cluster, ["11"]) == []
    cancel_job(cluster, "11")
    assert (tmp_path / "cancelled").read_text() == "--clusters=north 11\n"


class Site:
    """A batch system, a scheduler's client and a clock, for a cluster of two jobs."""

    scheduler = SimpleNamespace(address="")

    def __init__(self):
        self.now, self.room, self.tries, self.listings = 0.0, 10, [], []
        self.queue, self.joined, self.log_directories = [], [], []

    def wait(self, seconds):
        for _ in range(seconds):
            self.manager.supervise()
            self.now += 1

    def script(self, cluster, address, name, settings):
        self.log_directories.append(cluster.log_directory)
        return name

    def submit(self, system, name):
        self.tries.append(self.now)
        if len(self.queue) >= self.room:
            raise opdyn.RunError("status 1:\nsbatch: error: QOSMaxSubmitJobPerUserLimit")
        self.queue.append(name)
        return name

    def cancel(self, cluster, name):
        self.queue = [other for other in self.queue if other != name]

    def ended(self, cluster, names):
        self.listings.append(self.now)
        return [name for name in names if name not in self.queue]

    def scheduler_info(self, n_workers):
        return {"workers": {name: {"name": f"{name}-0"} for name in self.joined}}


@pytest.fixture
def site(monkeypatch, tmp_path):
    site = Site()
    monkeypatch.setattr(jobs, "job_script", site.script)
    monkeypatch.setattr(jobs, "ended_jobs", site.ended)
    monkeypatch.setattr(jobs, "submit_job", site.submit)
    monkeypatch.setattr(jobs, "cancel_job", site.cancel)
    monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=lambda: site.now))
    site.manager = jobs.JobManager(Cluster(jobs=2, log_directory=str(tmp_path)), site, {})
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


def test_a_job_that_waits_in_the_queue_is_kept_and_seldom_asked_for(site):
    site.wait(100)
    assert site.queue == ["job1", "job2"]
    site.joined = ["job1", "job2"]
    site.wait(100)
    assert site.listings == [30, 60, 90]


def test_jobs_that_end_before_their_workers_join_are_replaced_while_others_work(
    site, tmp_path, caplog
):
    site.joined = ["job1"]
    site.wait(1)
    for number in range(2, 8):
        site.queue.remove(f"job{number}")
        (tmp_path / f"opdyn-job{number}.err").touch()
        site.wait(30)
        assert site.queue == ["job1", f"job{number + 1}"]
    assert f"job2 ended before its workers joined, and is replaced; its log is in {tmp_path}" in (
        caplog.text
    )
    assert set(site.log_directories) == {str(tmp_path)}


def test_after_a_job_that_could_not_write_its_log_new_ones_log_on_their_nodes(
    site, tmp_path, caplog
):
    site.wait(1)
    for name in ("job1", "job2"):
        site.queue.remove(name)
        site.wait(30)
    [warning] = caplog.messages
    assert f"left no log in {tmp_path}" in warning
    assert site.queue == ["job3", "job4"]
    assert site.log_directories == [str(tmp_path)] * 2 + ["/tmp"] * 2


def test_a_sweep_whose_jobs_all_end_before_their_workers_join_soon_stops(site):
    with pytest.raises(opdyn.RunError, match="job6 ended before its workers joined, like those"):
        for _ in range(100):
            site.wait(1)
            site.queue.clear()
