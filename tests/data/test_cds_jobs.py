"""Jobs that the CDS refuses, rejects or loses, in the words that its users report."""

import pytest
from services import no_fault
from stand_ins import CACHE, assert_loads, count_submitted_jobs, only_where

import enso_nlim as en

QUEUE_LIMITS = [
    "Number queued requests for this dataset is temporarily limited.",
    "Maximum number queued requests for this dataset has been reached.",
]


def rejecting(network, reason, jobs):
    """Return a fault by which the first jobs are accepted, and then rejected."""

    def fault(request, body):
        if "/jobs/" not in request.path or count_submitted_jobs(network) > jobs:
            return None
        if "results" in request.path:
            return 400, {"title": "The job has been rejected", "traceback": reason}, {}
        return 200, {"status": "rejected"}, {}

    return fault


def test_missing_site_policies_are_given_with_their_own_links(network):
    links = [f"https://cds.example.org/licences/{page}" for page in ("terms-of-use", "privacy")]
    problem = {
        "title": "user didn't accept all required site policies",
        "detail": f"Missing policies are: Terms (rev. 11) - {links[0]}, Privacy - {links[1]}",
    }
    network.cds.fault = only_where(lambda r: r.command == "POST", lambda *_: (403, problem, {}))
    with pytest.raises(en.DownloadError) as caught:
        en.oras5.load(2014, 2014, source="cds")
    assert all(link in str(caught.value) for link in links)
    assert "manage-licences" not in str(caught.value)


@pytest.mark.parametrize("reason", QUEUE_LIMITS)
def test_a_full_queue_is_waited_for(network, reason):
    network.cds.fault = rejecting(network, reason, jobs=2)
    assert_loads(2014, 2014, source="cds")
    assert (count_submitted_jobs(network), network.pauses) == (3, [60, 120])


def test_the_wait_for_a_full_queue_ends_after_an_hour(network):
    network.cds.fault = rejecting(network, QUEUE_LIMITS[0], jobs=99)
    with pytest.raises(en.DownloadError, match="temporarily limited.*an hour"):
        en.oras5.load(2014, 2014, source="cds")
    assert sum(network.pauses) == 3600
    assert not list(CACHE.rglob("*.job"))


def test_a_job_that_is_rejected_for_another_reason_is_not_repeated(network):
    network.cds.fault = rejecting(network, "No data are available.", jobs=99)
    with pytest.raises(en.DownloadError, match="No data are available"):
        en.oras5.load(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == 1


def leave_a_job():
    (CACHE / "oras5/cds").mkdir(parents=True)
    (CACHE / "oras5/cds/.oras5_2014.job").write_text("2014")


@pytest.mark.parametrize("is_earlier", [True, False])
@pytest.mark.parametrize(
    "server, path, status",
    [("cds", "results", 404), ("cds", "/jobs/", 404), ("storage", "", 403), ("storage", "", 410)],
)
@pytest.mark.slow
def test_an_expired_job_is_replaced_in_the_same_call(network, is_earlier, server, path, status):
    jobs_needed = 1 if is_earlier else 2
    if is_earlier:
        leave_a_job()
    getattr(network, server).fault = only_where(
        lambda request: path in request.path and count_submitted_jobs(network) < jobs_needed,
        lambda *_: (status, {"title": "results expired"}, {}),
    )
    assert_loads(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == jobs_needed


def test_results_that_are_always_gone_are_asked_for_twice(network):
    network.storage.fault = lambda *_: (404, b"", {})
    with pytest.raises(en.DownloadError, match="result is gone"):
        en.oras5.load(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == 2


def test_a_job_outlasts_a_token_that_is_refused(network):
    network.cds.fault = only_where(lambda r: "/jobs/" in r.path, lambda *_: (401, {}, {}))
    with pytest.raises(en.DownloadError, match="refused the token"):
        en.oras5.load(2014, 2014, source="cds")
    network.cds.fault = no_fault
    assert_loads(2014, 2014, source="cds")
    assert count_submitted_jobs(network) == 1


def test_an_outdated_url_is_named(network):
    network.cds.fault = only_where(lambda r: "/processes/" in r.path, lambda *_: (404, {}, {}))
    with pytest.raises(en.DownloadError, match=f"settings have the url {network.cds.url}/api"):
        en.oras5.load(2014, 2014, source="cds")
