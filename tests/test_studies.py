"""The command that reruns the paper's studies, in its quick mode, and the samplers' benchmark."""

import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]
SCRIPT = REPOSITORY / "inverse" / "paper_studies.py"


@pytest.fixture(scope="module")
def finished(mpirun, tmp_path_factory):
    cache = tmp_path_factory.mktemp("studies")
    mpirun(SCRIPT, "--quick", "--cache", cache)
    return cache


@pytest.fixture
def cache(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "cache")


@pytest.fixture
def studies(cache, environment):
    def run(*arguments):
        command = [sys.executable, SCRIPT, "--cache", cache, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def page(cache):
    return (cache / "quick" / "paper-studies.md").read_text(encoding="utf-8")


def test_two_ranks_fill_every_table_and_auto_beats_the_paper(finished):
    text = page(finished)
    assert not re.search(r"not run|\bnan\b|\$\w", text)
    assert "`auto` has the smaller error in 2 of the 2 noisy rows" in text
    assert "| Type 1, cross | 0.005 | 4.0 % |" in text


def test_a_run_resumes_with_only_the_lost_and_the_torn_jobs(cache, studies, finished):
    lost, torn = sorted(cache.glob("quick/drawn_forces*.json"))
    lost.unlink()
    torn.write_text('{"I": [0.1')
    assert re.findall(r"(\S+) took", studies("--quick")) == [lost.stem, torn.stem]
    assert page(cache) == page(finished)


def test_one_method_on_one_case_is_redone_alone_with_its_reports(cache, studies):
    printed = studies("--quick", "--redo", "--reports", "--method", "auto", "--case", "type1_cross")
    jobs = re.findall(r"(\S+) took", printed)
    assert len(jobs) == 2 and all("type1_cross" in job and "method=auto" in job for job in jobs)
    assert all((cache / "quick" / "reports" / job / "report.html").exists() for job in jobs)


def test_a_row_that_auto_loses_is_marked(cache, studies):
    (stored,) = cache.glob("quick/identification*method=auto,noise=0.005.json")
    record = json.loads(stored.read_text())
    record["laws"]["inclusion"][0]["C10"] = 5.4 * 1.045
    stored.write_text(json.dumps(record))
    studies("--quick")
    assert page(cache).count("4.5 % **not better**") == 1 and "in 1 of the 2 noisy rows" in page(cache)


def test_an_unfinished_full_run_leaves_the_docs_alone(cache, studies):
    docs = REPOSITORY / "docs" / "paper-studies.md"
    before = docs.read_bytes()
    studies("--study", "diagnostics", "--method", "auto")
    assert "not run" in (cache / "full" / "paper-studies.md").read_text(encoding="utf-8")
    assert docs.read_bytes() == before


def test_the_gibbs_benchmark_reports_the_peer_and_both_samplers():
    benchmark = runpy.run_path(str(REPOSITORY / "benchmarks" / "gibbs.py"))
    text = benchmark["table"](benchmark["measure"](rows=200, cells=400))
    assert "200 × 200 for each of 24 columns" in text
    assert len(re.findall(r"`(paper|auto)` \| [\d.]+ ms \| \d+ \| \d+ \|", text)) == 2
