"""A column of nodes that is not read makes every visit an arrival, and a right log look wrong."""

from functools import partial

import numpy as np
import pytest

import queuecheck as q
from benchmarks import logs

CLINIC = q.from_dict(logs.CLINIC)
VISITS = logs.clinic(np.random.default_rng(0), 1000).round(5)
ODD = VISITS.rename(columns={"node": "Where"})
DESK = q.from_dict({"system": "jackson", "nodes": {"desk": {"arrival_rate": 0.5, "service": {"mean": 1}}}})
NUMBERED = ODD.assign(Where=ODD.Where.factorize()[0])


@pytest.mark.parametrize(
    "log",
    [
        ODD.assign(Where=ODD.Where.str.upper()),
        ODD.assign(Department="Outpatients"),
        VISITS.rename(columns={"node": "Type"}),
        VISITS.rename(columns={"node": "Room", "start": "Called in", "end": "Left"}),
    ],
)
def test_the_nodes_are_found_by_their_names(log):
    assert q.audit(CLINIC, log).checks == q.audit(CLINIC, VISITS).checks


@pytest.mark.parametrize(
    ("scenario", "log", "columns", "words"),
    [
        (CLINIC, NUMBERED, {}, "arrive again.*--column node=HEADER .perhaps 'Where'"),
        (CLINIC, NUMBERED, {"node": ""}, "arrive again"),
        (CLINIC, NUMBERED.drop(columns="job"), {}, "no column of nodes, and the scenario has"),
        (CLINIC, ODD.assign(Again=ODD.Where), {}, "'Where', 'Again' could each be the node"),
        (CLINIC, ODD.drop_duplicates("job", keep="last"), {}, "no job has a second row"),
        (DESK, ODD, {}, "arrive again.*'Where'"),
    ],
)
def test_a_log_whose_nodes_are_in_doubt_gets_no_verdict(scenario, log, columns, words):
    with pytest.raises(q.InputError, match=words):
        q.audit(scenario, log, columns=columns)


def test_whole_stays_are_audited_when_the_user_says_so():
    stays = VISITS.groupby("job", as_index=False).agg({"arrival": "min", "end": "max"})
    assert q.audit(CLINIC, stays, columns={"node": ""}).verdict == "consistent"


def test_customers_may_come_back_another_day():
    log = logs.desk(np.random.default_rng(0), 1000, 0.5).drop(columns="node", errors="ignore")
    assert q.audit(DESK, log.assign(job=log.job % 200)).verdict == "consistent"


def test_fit_names_the_likely_column():
    with pytest.raises(q.InputError, match="perhaps 'Where'"):
        q.fit(ODD)
    assert "perhaps 'Where'" in q.fit(ODD.drop(columns="job")).warnings[0]


def test_fit_says_what_it_took_the_headers_for():
    with pytest.raises(q.InputError, match=r"--column arrival=HEADER.*start = 't_begin'.*Ignored 't_queue'"):
        q.fit(VISITS.rename(columns={"arrival": "t_queue", "start": "t_begin"}))


def test_a_row_for_each_job_with_columns_for_each_node_is_explained():
    wide = VISITS.pivot(index="job", columns="node")
    wide.columns = [f"{node}_{moment}_time" for moment, node in wide.columns]
    for read in partial(q.audit, CLINIC), q.fit:
        with pytest.raises(q.InputError, match=r"columns for each node .'doctor_arrival_time'.*each visit"):
            read(wide)
