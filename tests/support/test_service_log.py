import logging

from mapest.support.service_log import ALWAYS, RateLimit


def test_the_log_says_how_many_lines_it_left_out():
    limit = RateLimit()
    records = [logging.makeLogRecord({"msg": "bad %s", "args": (k,), "created": k / 2}) for k in range(121)]
    assert [record.getMessage() for record in records if limit.filter(record)][9:] == [
        "bad 9",
        "bad 120 (110 like this were left out)",
    ]


def test_some_lines_are_never_left_out_and_kinds_do_not_crowd_each_other():
    limit = RateLimit()
    assert sum(limit.filter(logging.makeLogRecord({"kind": "noisy"})) for _ in range(50)) == 10
    assert limit.filter(logging.makeLogRecord({"kind": "rare"}))
    assert all(limit.filter(logging.makeLogRecord(ALWAYS)) for _ in range(50))
