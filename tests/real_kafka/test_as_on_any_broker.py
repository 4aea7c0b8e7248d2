"""Tests of tests/live/ in which the broker plays a part, again, where `kafka` is Apache Kafka."""

import pytest
from test_live_faults import (  # noqa: F401
    test_a_misspelt_topic_is_not_created,
    test_a_start_at_the_latest_message_outlasts_a_kill_before_the_first_snapshot,
    test_bad_messages_change_nothing_and_are_all_kept,
)
from test_live_messages import (  # noqa: F401
    read,
    registry,
    test_avro_among_other_forms,
    test_tombstones_are_counted_and_passed_over,
)
from test_live_recovery import test_kills_change_nothing_and_the_topic_misses_nothing  # noqa: F401


@pytest.fixture
def kills():
    return 20
