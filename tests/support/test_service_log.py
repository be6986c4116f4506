import logging

from mapest.support.service_log import RateLimit


def test_the_log_says_how_many_lines_it_left_out():
    limit = RateLimit()
    records = [logging.makeLogRecord({"msg": "bad %s", "args": (k,), "created": k / 2}) for k in range(121)]
    assert [record.getMessage() for record in records if limit.filter(record)][9:] == [
        "bad 9",
        "bad 120 (110 like this were left out)",
    ]
